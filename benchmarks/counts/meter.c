/* Preloaded before MPI, this counts through its profiling interface what a rank sends, PETSc's share included,
 * and the processor time that it spends inside MPI, which is mostly waiting. A reduction counts its buffer once. */
#include <time.h>

/* Handles are only passed on, and a pointer's register holds any MPI's kind. So this needs no mpi.h. */
typedef void *MPI_Comm, *MPI_Datatype, *MPI_Info, *MPI_Message, *MPI_Op, *MPI_Request, *MPI_Status;
int PMPI_Type_size(MPI_Datatype, int *), PMPI_Comm_size(MPI_Comm, int *), PMPI_Comm_rank(MPI_Comm, int *);

double ptsolve_meter[4]; /* seconds inside MPI, bytes, messages, collective operations */

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static void add_bytes(int count, MPI_Datatype type) {
    int size = 0;
    if (count) PMPI_Type_size(type, &size);
    ptsolve_meter[1] += (double)count * size;
}

static void message(int count, MPI_Datatype type) {
    add_bytes(count, type);
    ptsolve_meter[2] += 1;
}

static void collective(int count, MPI_Datatype type, MPI_Comm comm) {
    int size;
    PMPI_Comm_size(comm, &size);
    if (size > 1) {
        add_bytes(count, type);
        ptsolve_meter[3] += 1;
    }
}

static void to_each(const int counts[], MPI_Datatype type, MPI_Comm comm) {
    int size, me;
    PMPI_Comm_size(comm, &size);
    PMPI_Comm_rank(comm, &me);
    for (int rank = 0; rank < size; rank++)
        if (rank != me && counts[rank]) message(counts[rank], type);
}

#define METERED(name, parameters, arguments, count) \
    int PMPI_##name parameters;                     \
    int MPI_##name parameters {                     \
        double start = now();                       \
        count;                                      \
        int status = PMPI_##name arguments;         \
        ptsolve_meter[0] += now() - start;          \
        return status;                              \
    }
#define IN const void *in
#define TYPE MPI_Datatype
#define COMM MPI_Comm c
#define NOTHING (void)0
#define EMPTY collective(0, 0, c)

METERED(Send, (IN, int n, TYPE t, int to, int tag, COMM), (in, n, t, to, tag, c), message(n, t))
METERED(Ssend, (IN, int n, TYPE t, int to, int tag, COMM), (in, n, t, to, tag, c), message(n, t))
METERED(Isend, (IN, int n, TYPE t, int to, int tag, COMM, MPI_Request *r), (in, n, t, to, tag, c, r), message(n, t))
METERED(Recv, (void *out, int n, TYPE t, int from, int tag, COMM, MPI_Status *s), (out, n, t, from, tag, c, s), NOTHING)
METERED(Mprobe, (int from, int tag, COMM, MPI_Message *m, MPI_Status *s), (from, tag, c, m, s), NOTHING)
METERED(Mrecv, (void *out, int n, TYPE t, MPI_Message *m, MPI_Status *s), (out, n, t, m, s), NOTHING)
METERED(Wait, (MPI_Request *r, MPI_Status *s), (r, s), NOTHING)
METERED(Waitall, (int n, MPI_Request r[], MPI_Status s[]), (n, r, s), NOTHING)
METERED(Waitany, (int n, MPI_Request r[], int *which, MPI_Status *s), (n, r, which, s), NOTHING)
METERED(Barrier, (COMM), (c), EMPTY)
METERED(Comm_dup, (COMM, MPI_Comm *made), (c, made), EMPTY)
METERED(Comm_split, (COMM, int colour, int key, MPI_Comm *made), (c, colour, key, made), EMPTY)
METERED(Comm_split_type, (COMM, int kind, int key, MPI_Info i, MPI_Comm *made), (c, kind, key, i, made), EMPTY)
METERED(Bcast, (void *data, int n, TYPE t, int root, COMM), (data, n, t, root, c), collective(n, t, c))
METERED(Scan, (IN, void *out, int n, TYPE t, MPI_Op o, COMM), (in, out, n, t, o, c), collective(n, t, c))
METERED(Allreduce, (IN, void *out, int n, TYPE t, MPI_Op o, COMM), (in, out, n, t, o, c), collective(n, t, c))
METERED(Reduce, (IN, void *out, int n, TYPE t, MPI_Op o, int root, COMM), (in, out, n, t, o, root, c),
        collective(n, t, c))
METERED(Reduce_scatter, (IN, void *out, const int n[], TYPE t, MPI_Op o, COMM), (in, out, n, t, o, c), to_each(n, t, c))
METERED(Gather, (IN, int n, TYPE t, void *out, int m, TYPE u, int root, COMM), (in, n, t, out, m, u, root, c), EMPTY)
METERED(Gatherv, (IN, int n, TYPE t, void *out, const int m[], const int at[], TYPE u, int root, COMM),
        (in, n, t, out, m, at, u, root, c), EMPTY)
METERED(Allgather, (IN, int n, TYPE t, void *out, int m, TYPE u, COMM), (in, n, t, out, m, u, c), collective(m, u, c))
METERED(Allgatherv, (IN, int n, TYPE t, void *out, const int m[], const int at[], TYPE u, COMM),
        (in, n, t, out, m, at, u, c), collective(n, u, c))
METERED(Alltoall, (IN, int n, TYPE t, void *out, int m, TYPE u, COMM), (in, n, t, out, m, u, c), collective(m, u, c))
METERED(Alltoallv,
        (IN, const int n[], const int from[], TYPE t, void *out, const int m[], const int at[], TYPE u, COMM),
        (in, n, from, t, out, m, at, u, c), to_each(n, t, c))

"""Result files, evaluation, pictures and exports. Importable without MPI or PETSc."""

"""Finite volumes on the voxels of a mask: one value per voxel, and a mass matrix that is a multiple of I."""

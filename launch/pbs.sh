#!/usr/bin/env bash
#PBS -N spca-mpi
#PBS -l select=2:ncpus=16:mpiprocs=16:ompthreads=1
#PBS -l walltime=01:00:00
#PBS -j oe
#PBS -V
#
# For PBS Professional and OpenPBS; on Torque, replace the select line by nodes=2:ppn=16. Set MAX_TIME below
# the walltime, and ompthreads to ncpus/mpiprocs. Submitting again resumes from the checkpoint, as does
# a job that PBS reruns; to start afresh, name another OUT. A job array's subjobs each write OUT/INDEX.
#
#   qsub -v A=A.npy,B=b.npy,OUT=run launch/pbs.sh
set -euo pipefail
cd "$PBS_O_WORKDIR"
index=${PBS_ARRAY_INDEX:-${PBS_ARRAYID:-}} # the second is Torque's
out=${OUT:?set OUT}${index:+/$index}
options=(--method "${METHOD:-stela}" --out "$out" --checkpoint-every 600 --max-time "${MAX_TIME:-3300}")
[[ -e $out/checkpoint.npz ]] && options+=(--resume)

# The node file has a line for each rank.
ranks=$(grep -c . "$PBS_NODEFILE")
exec mpiexec -n "$ranks" -machinefile "$PBS_NODEFILE" spca-mpi lasso "${A:?set A}" ${B:+"$B"} "${options[@]}"

#!/usr/bin/env bash
#SBATCH --job-name=spca-mpi
#SBATCH --ntasks=3
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#
# A run that outlives the time limit: it stops cleanly before the limit, requeues itself, and resumes.
#
#   sbatch [--ntasks=65 --time=4:00:00] launch/slurm.sbatch OUT lasso A.npy b.npy [OPTIONS]
#
# spca-mpi must be on the PATH. MARGIN is the seconds kept for loading and writing (default 300), and
# CHECKPOINT_EVERY the seconds between checkpoints (600). SLURM_MPI_TYPE=pmi2 or pmix picks srun's MPI plugin.
set -euo pipefail
out=${1:?usage: sbatch slurm.sbatch OUT COMMAND [ARGUMENTS]}
shift
options=(--out "$out" --checkpoint-every "${CHECKPOINT_EVERY:-600}")
[[ -e $out/checkpoint.npz ]] && options+=(--resume)

# squeue gives the time left as [[days-]hours:]minutes:seconds, or as a word if there is no limit.
left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L)
if [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
    part=("${BASH_REMATCH[@]}")
    seconds=$((((10#${part[2]:-0} * 24 + 10#${part[4]:-0}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
    margin=${MARGIN:-300}
    options+=(--max-time $((seconds > 2 * margin ? seconds - margin : seconds / 2)))
fi

# srun's status says little: after the first rank has exited with 3, it may be that of another, which was killed. So
# the job's own result decides, and it is told from an earlier job's by its inode and time.
fingerprint() { { ls -i "$out/result.json" && date -r "$out/result.json" +%s%N; } 2>/dev/null || true; }
before=$(fingerprint)
status=0
srun --kill-on-bad-exit=1 ${SLURM_CPUS_PER_TASK:+"--cpus-per-task=$SLURM_CPUS_PER_TASK"} \
    spca-mpi "$@" "${options[@]}" || status=$?
if [[ $(fingerprint) != "$before" ]] && grep -q '"stop_reason": "max_time"' "$out/result.json"; then
    scontrol requeue "$SLURM_JOB_ID"
    status=3
fi
exit "$status"

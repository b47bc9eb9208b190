#!/usr/bin/env bash
#SBATCH --job-name=spca-mpi
#SBATCH --ntasks=3
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#
# A solve or a scaling study that outlives the time limit: it stops cleanly before the limit, requeues itself, and
# resumes. A script of your own is run once.
#
#   sbatch [--ntasks=65 --time=4:00:00] launch/slurm.sbatch OUT lasso A.npy b.npy [OPTIONS]
#   sbatch --ntasks=64 launch/slurm.sbatch OUT scale --ranks 1,4,16,64 [OPTIONS] [-- COMMAND]
#   sbatch launch/slurm.sbatch OUT run SCRIPT [ARGUMENTS]
#
# In a job array, %a in any word is the task's index, and an OUT without it becomes OUT/%a.
#
# spca-mpi must be on the PATH. MARGIN is the seconds kept for loading and writing (default 300), MAX_TIME the most
# seconds of work before a requeue, and CHECKPOINT_EVERY the seconds between checkpoints (600). SLURM_MPI_TYPE
# overrides the choice of srun's MPI plugin.
set -euo pipefail

refuse() {
    echo "slurm.sbatch: $1" >&2
    exit 2
}

(($# >= 2)) && [[ -n ${SLURM_JOB_ID:-} ]] || refuse "usage: sbatch slurm.sbatch OUT COMMAND [ARGUMENTS]"
out=$1 command=$2 words=("${@:3}") job=$SLURM_JOB_ID
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID # one task's SLURM_JOB_ID stands for the whole array
    [[ $out == *%a* ]] || out=$out/%a
    out=${out//%a/$SLURM_ARRAY_TASK_ID}
    words=("${words[@]//%a/$SLURM_ARRAY_TASK_ID}")
fi

srun=(srun --kill-on-bad-exit=1 ${SLURM_CPUS_PER_TASK:+"--cpus-per-task=$SLURM_CPUS_PER_TASK"})
if [[ ${SLURM_NTASKS:-} != 1 ]]; then
    plugin=$(spca-mpi doctor --srun-option)
    srun+=(${plugin:+"$plugin"})
fi

case $command in
    run) exec "${srun[@]}" spca-mpi run --out "$out" "${words[@]}" ;;
    scale) progress=$out/points.json outcome=$out/points.json ;;
    *) progress=$out/checkpoint.npz outcome=$out/result.json ;;
esac

# Set --overwrite aside. What follows -- is not ours.
overwrite=''
for place in "${!words[@]}"; do
    case ${words[place]} in
        --) break ;;
        --overwrite) overwrite=yes && unset 'words[place]' ;;
        --out | --out=*) refuse "the folder is the first argument, so leave out --out" ;;
    esac
done

# It holds until this job has saved progress of its own, which is newer than the mark of its first start.
mark=$out/.job-$job
if [[ -n $overwrite ]]; then
    mkdir -p -- "$out"
    [[ ${SLURM_RESTART_COUNT:-0} != 0 && -e $mark ]] || touch -- "$mark"
    [[ $progress -nt $mark ]] && overwrite=''
fi
options=(--out "$out" ${overwrite:+--overwrite})

# squeue gives the time left as [[days-]hours:]minutes:seconds, or as a word if there is no limit.
max_time=${MAX_TIME:-} margin=${MARGIN:-300}
[[ $max_time$margin =~ ^[0-9]+$ ]] || refuse "MAX_TIME and MARGIN are whole seconds"
left=$(squeue --noheader --jobs "$job" --format %L)
if [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
    part=("${BASH_REMATCH[@]}")
    seconds=$((((10#${part[2]:-0} * 24 + 10#${part[4]:-0}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
    seconds=$((seconds > 2 * margin ? seconds - margin : seconds / 2))
    [[ -n $max_time ]] && ((max_time < seconds)) || max_time=$seconds
fi
options+=(${max_time:+--max-time "$max_time"})

# srun's status says little: after the first rank has exited with 3, it may be that of another, which was killed. So
# the job's own outcome decides, and it is told from an earlier job's by its inode and time.
fingerprint() { { ls -i "$outcome" && date -r "$outcome" +%s%N; } 2>/dev/null || true; }
before=$(fingerprint)
status=0
if [[ $command == scale ]]; then
    # Each point is a step, which fills one node before it uses the next.
    spca-mpi scale "${options[@]}" --launcher "${srun[*]} --distribution=block,Pack" "${words[@]}" || status=$?
else
    [[ -z $overwrite && -e $progress ]] && options+=(--resume)
    "${srun[@]}" spca-mpi "$command" "${words[@]}" "${options[@]}" --checkpoint-every "${CHECKPOINT_EVERY:-600}" ||
        status=$?
fi
if [[ $(fingerprint) != "$before" ]] && grep -q '"stop_reason": "max_time"' "$outcome"; then
    scontrol requeue "$job"
    exit 3
fi
# After any other status, Slurm may yet requeue the job.
[[ -e $mark && $status == [02] ]] && rm -- "$mark"
exit "$status"

#!/bin/bash
# For those who call sbatch by hand, with `clik` on PATH. The arguments go to `clik run`:
#
#     sbatch slurm/run.sbatch job.toml --out job.clik

#SBATCH --job-name=clik
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm sends USR1 two minutes before the wall time: stop the run, and queue this job again.
trap 'kill -USR1 "$run"; wait "$run"; until scontrol requeue "$SLURM_JOB_ID"; do sleep 3; done; exit 75' USR1

export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK SLURM_EXPORT_ENV=ALL
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_GPU "${!SLURM_CPU_BIND@}" # of a job that this one was submitted from
# Open MPI 5 needs --mpi=pmix.
srun --mpi=pmi2 --kill-on-bad-exit=1 clik run "$@" &
run=$!
wait "$run"

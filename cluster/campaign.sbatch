#!/usr/bin/env bash
# A whole campaign as one SLURM job. Activate the environment that has reproc, then:
#
#   sbatch cluster/campaign.sbatch CAMPAIGN.yaml --out DIR --cluster cluster/slurm.yaml
#       This job coordinates, and submits the workers as further jobs.
#   sbatch --cpus-per-task=32 --mem=96G cluster/campaign.sbatch CAMPAIGN.yaml --out DIR --workers 32
#       The workers run inside this job.
#
# Five minutes before its wall time the job stops the run and queues itself again. The run then
# goes on from its last committed batch.
#
#SBATCH --job-name=reproc-campaign
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

reproc run "$@" &
run=$!

time_is_up() {
    kill -TERM $run
    wait $run || scontrol requeue "$SLURM_JOB_ID"
    exit
}
trap time_is_up USR1
# After scancel, stay until the run has cancelled its workers' jobs.
trap 'kill -TERM $run; wait $run; exit' TERM
wait $run

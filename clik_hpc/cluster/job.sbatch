#!/bin/bash
{% for directive in directives %}
#SBATCH {{ directive }}
{% endfor %}

# Written by `clik submit`. Every start goes on from the store, so sbatch may run this file again.

# Slurm sends USR1 shortly before the wall time: stop the run, and queue this job again.
requeue() {
    echo "clik: the wall time is near"
    if [[ -n $run ]] && kill -USR1 "$run"; then
        timeout {{ grace }} tail --pid="$run" -f /dev/null
    fi
    if ((${SLURM_RESTART_COUNT:-0} < {{ max_requeues }})); then
        echo "clik: requeueing"
        # A busy controller may refuse. Slurm ends this loop at the wall time.
        until scontrol requeue "{{ '${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID' if points else '$SLURM_JOB_ID' }}"; do
            echo "clik: the requeue failed; trying again"
            sleep 3
        done
    else
        echo "clik: max_requeues is reached; submit again to go on"
    fi
    exit 75
}
run=
trap requeue USR1
{% if setup %}

{% for line in setup %}
{{ line }}
{% endfor %}
{% endif %}
{% if points %}

points=(
{% for label in points %}
    {{ label | quote }}
{% endfor %}
)
{% if bundle > 1 %}
own=("${points[@]:SLURM_ARRAY_TASK_ID * {{ bundle }}:{{ bundle }}}")
{% endif %}
{% endif %}

# srun does not inherit --cpus-per-task, which Slurm may have raised to keep within MaxMemPerCPU.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-{{ cores }}}
export SLURM_EXPORT_ENV=ALL # or under --export=NONE the ranks would lose what is set above
{% if ranks > 1 and not launcher %}
mpi=$({{ python | quote }} -m clik_hpc.cluster.mpi_plugin)
{% endif %}

# In the background, because the shell handles a signal only between commands.
{% if ranks > 1 %}{{ launcher or 'srun --mpi="$mpi" --kill-on-bad-exit=1' }} {% endif %}{{ python | quote }} -m clik_hpc run {{ job | quote }} \
{% for override in overrides %}
    --set={{ override | quote }} \
{% endfor %}
{% if bundle > 1 %}
    "${own[@]/#/--point=}" \
{% elif points %}
    --point="${points[SLURM_ARRAY_TASK_ID]}" \
{% endif %}
    --cluster={{ cluster | quote }} \
    --out={{ directory | quote }} \
    --cores={{ cores }} --force &
run=$!
wait "$run"

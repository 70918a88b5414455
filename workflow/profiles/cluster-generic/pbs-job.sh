#!/bin/sh
# properties = {properties}

# The frame of each job on PBS Pro, which Snakemake fills in. It notes how the job ended for
# gridpool's status command, as a server without job history forgets that at once.
if ({exec_job}); then
    ending=success
else
    ending=failed
fi

endings="$PBS_O_WORKDIR/.snakemake/gridpool-pbs"
[ -n "$PBS_O_WORKDIR" ] && mkdir -p "$endings" && touch "$endings/$PBS_JOBID.$ending"
[ $ending = success ]

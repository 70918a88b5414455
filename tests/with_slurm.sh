#!/usr/bin/env bash
# Runs a command beside a one-node SLURM of its own, and stops that afterwards.
# Private network, mount and process namespaces keep it on loopback and leave the host untouched.
set -euo pipefail

if [[ "${1:-}" != --inside ]]; then
    for tool in slurmctld slurmd sbatch munged mungekey ip unshare; do
        command -v "$tool" > /dev/null || {
            echo "$tool is missing: apt-get install slurmctld slurmd slurm-client munge iproute2" >&2
            exit 1
        }
    done
    [[ $EUID == 0 ]] || { echo "Starting SLURM needs root." >&2; exit 1; }
    exec unshare --net --mount --pid --fork --kill-child --mount-proc bash "$0" --inside "$@"
fi
shift

ip link set lo up
# With 127.0.0.1 alone, getaddrinfo reports that the machine has no address.
ip address add 127.0.0.2/8 dev lo
# slurm.conf must be at its default place, since Snakemake's job steps drop SLURM_CONF.
for folder in /etc/slurm /run; do mount -t tmpfs -o mode=755 tmpfs "$folder"; done
mkdir -p /run/munge /run/slurm/{state,spool}

host=$(hostname -s)
cat > /etc/slurm/slurm.conf << EOF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=/run/slurm/state
SlurmdSpoolDir=/run/slurm/spool
SlurmctldLogFile=/run/slurm/slurmctld.log
SlurmdLogFile=/run/slurm/slurmd.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
MinJobAge=600
ReturnToService=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
EOF

mungekey --create --keyfile /run/munge/key
munged --force --key-file /run/munge/key --log-file /run/munge/log --seed-file /run/munge/seed
slurmctld
slurmd
for _ in {1..60}; do
    [[ $(sinfo --noheader --format=%T 2> /dev/null) == idle ]] && break
    sleep 1
done
[[ $(sinfo --noheader --format=%T) == idle ]] || { tail /run/slurm/*.log >&2; exit 1; }

# The daemons end with this shell, which is the first process of their namespace.
"$@"

#!/usr/bin/env bash
# Runs a command beside a one-node SLURM of its own, with accounting, and stops that afterwards.
# Private network, mount and process namespaces keep it on loopback and leave the host untouched.
set -euo pipefail

if [[ "${1:-}" != --inside ]]; then
    packages="slurmctld slurmd slurmdbd slurm-client munge mariadb-server iproute2"
    for tool in slurmctld slurmd slurmdbd sbatch munged mariadbd ip unshare; do
        command -v "$tool" > /dev/null || {
            echo "$tool is missing: apt-get install --no-install-recommends $packages" >&2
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
mount -t tmpfs -o mode=755 tmpfs /run
mkdir -p /run/{munge,mysqld} /run/slurm/{state,spool}
# As on many sites, the commands find their configuration only through this variable.
export SLURM_CONF=/run/slurm/slurm.conf

wait_until() {
    for _ in {1..120}; do
        "$@" &> /dev/null && return
        sleep 0.5
    done
    echo "This never succeeded: $*" >&2
    tail /run/slurm/*.log >&2
    exit 1
}

host=$(hostname -s)
cat > $SLURM_CONF << EOF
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
MaxArraySize=0
SchedulerParameters=batch_sched_delay=0,sched_interval=1
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStorageEnforce=limits,qos
ReturnToService=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=ALL Default=YES MaxTime=20 State=UP
EOF
install -m 600 /dev/stdin /run/slurm/slurmdbd.conf << EOF
DbdHost=localhost
DbdAddr=127.0.0.1
SlurmUser=root
LogFile=/run/slurm/slurmdbd.log
PidFile=/run/slurm/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=root
EOF

database=(--no-defaults --user=root --datadir=/run/mysqld/data --innodb-log-file-size=8M)
mariadb-install-db "${database[@]}" --auth-root-authentication-method=normal &> /run/slurm/database.log
mariadbd "${database[@]}" --bind-address=127.0.0.1 &>> /run/slurm/database.log &
wait_until mariadb-admin --no-defaults --host=127.0.0.1 ping

mungekey --create --keyfile /run/munge/key
munged --force --key-file /run/munge/key --log-file /run/munge/log --seed-file /run/munge/seed
slurmdbd
wait_until sacctmgr -i add cluster test
slurmctld
slurmd
wait_until sh -c 'sinfo --noheader --format=%T | grep -x idle'

# The daemons end with this shell, which is the first process of their namespace.
"$@"

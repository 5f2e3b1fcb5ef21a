#!/usr/bin/env bash
# Run the quick scale on a throw-away one-node SLURM and compare its tables with a local run's.
#
#   apt-get install slurmctld slurmd slurm-client munge iproute2
#   sudo workflow/profiles/slurm/trial.sh [TARGET...]
#
# The daemons live in a network namespace that has only loopback, so nothing can reach them and
# the jobs have no internet. They stop with the script, and the system's own SLURM is not touched.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../../.." && pwd)
cd "$checkout"

if [[ ${1:-} != --inside ]]; then
    ./run snakemake --cores "$(nproc)" "$@" --config scale=quick
    exec ./run unshare --net --uts --mount "$checkout/workflow/profiles/slurm/trial.sh" --inside "$@"
fi
shift
unset SLURM_CONF
ip link set lo up
ip address add 127.0.0.2/8 dev lo # glibc resolves no IPv4 address while 127.0.0.1 is the only one
hostname localhost

trial=$(mktemp -d)
chmod 755 "$trial"
daemons=()
stop() {
    status=$?
    timeout 10 scancel --me 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    if ((status)); then echo "The trial failed; its files are in $trial." >&2; else rm -r "$trial"; fi
}
trap stop EXIT

# Snakemake hides SLURM_CONF from its jobs. This mount is seen only inside the namespace.
mount -t tmpfs trial /etc/slurm
cat >/etc/slurm/slurm.conf <<CONF
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$trial/munge.socket
StateSaveLocation=$trial/state
SlurmdSpoolDir=$trial/spool
SlurmctldPidFile=$trial/slurmctld.pid
SlurmdPidFile=$trial/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=$(free -m | awk '/^Mem/ {print $2}')
PartitionName=trial Nodes=localhost Default=YES State=UP
CONF

mungekey --create --keyfile "$trial/munge.key"
munged --foreground --key-file "$trial/munge.key" --socket "$trial/munge.socket" \
    --pid-file "$trial/munged.pid" --seed-file "$trial/munged.seed" 2>"$trial/munged.log" &
daemons+=($!)
sleep 1
slurmctld -D 2>"$trial/slurmctld.log" &
daemons+=($!)
slurmd -D -N localhost 2>"$trial/slurmd.log" &
daemons+=($!)
timeout 60 bash -c 'until sinfo --noheader --format %T | grep -qx idle; do sleep 1; done'

# A copy of the sources, so that the cluster starts with no results.
mkdir "$trial/checkout"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$trial/checkout"
if [[ -f data/thyroid0387.data ]]; then cp data/thyroid0387.data "$trial/checkout/data"; fi
cd "$trial/checkout"
# This cluster keeps no accounts, so squeue has to report on the jobs.
snakemake --profile workflow/profiles/slurm --slurm-status-command squeue \
    --slurm-init-seconds-before-status-checks 5 --seconds-between-status-checks 5 --retries 0 \
    "$@" --config scale=quick

# Seconds differ from run to run, and with them Table S2 and the claims about speed.
mapfile -t tables < <(find results/quick -name '*.csv' ! -path '*timing*' ! -name claims.csv)
((${#tables[@]}))
for table in "${tables[@]}"; do cmp "$table" "$checkout/$table"; done
echo "SLURM ran $(squeue --noheader --states all | wc -l) jobs; all ${#tables[@]} tables equal the local run's."

//! A snapshot as Prometheus metrics.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use crate::diagnosis::{Finding, Master, Replica, Sentinel, Snapshot};

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// A name, a help text, and how to read the value. Without a value there is no sample.
type Row<T> = (&'static str, &'static str, fn(&T) -> Option<u64>);

fn flag(set: bool) -> Option<u64> {
    Some(set.into())
}

fn count(count: usize) -> Option<u64> {
    count.try_into().ok()
}

#[rustfmt::skip]
const GAUGES: &[Row<Snapshot>] = &[
    ("masters", "Masters that are monitored.", |all| count(all.masters.len())),
    ("current_epoch", "The highest epoch seen.", |all| all.sentinel.current_epoch),
    ("tilt", "1 while in TILT.", |all| flag(all.sentinel.tilt)),
    ("save_failing", "1 while the state cannot be saved.", |all| flag(all.sentinel.save_error.is_some())),
];

#[rustfmt::skip]
const COUNTERS: &[Row<Sentinel>] = &[
    ("tilts", "Times that TILT was entered.", |sentinel| sentinel.times_tilted),
    ("save_failures", "Saves of the state that failed.", |sentinel| sentinel.failed_saves),
    ("dropped_hellos", "Hellos that were malformed or not believed.", |sentinel| sentinel.dropped_hellos),
];

#[rustfmt::skip]
const MASTER_GAUGES: &[Row<Master>] = &[
    ("master_up", "0 while this Sentinel sees the master down (SDOWN).", |master| flag(master.server.instance.down_for_ms.is_none())),
    ("master_agreed_down", "1 while a quorum sees the master down (ODOWN).", |master| flag(master.agreed_down)),
    ("master_can_fail_over", "1 if an automatic failover would work now.", |master| flag(master.can_fail_over)),
    ("master_failing_over", "1 while this Sentinel runs a failover.", |master| flag(master.failover_state.is_some())),
    ("master_paused", "1 while automatic failovers are paused.", |master| flag(master.paused_for_ms.is_some())),
    ("master_fenced", "1 while this Sentinel holds up the writes of a master that is cut off.", |master| flag(master.fenced)),
    ("master_covered_wait_count", "The lowest WAIT count whose writes no failover loses, or 0 if none. Absent while min-replicas-to-failover is off.", |master| master.min_replicas_to_failover.and(count(master.covered_wait_count.unwrap_or(0)))),
    ("master_failover_held", "1 while min-replicas-to-failover holds back a failover.", |master| flag(master.failover_held)),
    ("master_config_epoch", "The epoch in which the master was last chosen.", |master| Some(master.config_epoch)),
    ("master_known_sentinels", "Known Sentinels, this one included.", |master| count(master.known_sentinels())),
    ("master_usable_sentinels", "Sentinels that would take part in an election.", |master| count(master.usable_sentinels)),
    ("master_needed_sentinels", "Votes that an election needs.", |master| count(master.votes_needed())),
    ("master_known_replicas", "Known replicas.", |master| count(master.replicas.len())),
    ("master_eligible_replicas", "Replicas that could be promoted.", |master| count(master.eligible_replicas())),
];

#[rustfmt::skip]
const REPLICA_GAUGES: &[Row<Replica>] = &[
    ("replica_up", "1 while the replica answers.", |replica| flag(replica.server.instance.is_up())),
    ("replica_link_up", "1 if the replica's last INFO had its link to the master up.", |replica| flag(replica.link_up)),
    ("replica_lag_bytes", "How far the replica was behind at the master's last INFO.", |replica| replica.lag_bytes),
];

pub fn render(snapshot: &Arc<Snapshot>) -> String {
    let mut registry = Registry::with_prefix("sentinel");
    registry.register_collector(Box::new(Arc::clone(snapshot)));
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry).expect("a string takes any text");
    text
}

impl Collector for Snapshot {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let Sentinel { id, version, .. } = &self.sentinel;
        let mut family = gauge(&mut out, "info", "This Sentinel's id and version.")?;
        sample(&mut family, [("id", id), ("version", version)], Some(1))?;
        for (name, help, read) in GAUGES {
            gauge(&mut out, name, help)?.encode_gauge(&read(self).unwrap_or(0))?;
        }
        for (name, help, read) in COUNTERS {
            let mut family = out.encode_descriptor(name, help, None, MetricType::Counter)?;
            counter(&mut family, read(&self.sentinel).unwrap_or(0))?;
        }
        encode_failovers(&mut out, &self.sentinel)?;
        encode_masters(&mut out, &self.masters)?;
        encode_findings(&mut out, self)
    }
}

fn encode_failovers(out: &mut DescriptorEncoder, sentinel: &Sentinel) -> fmt::Result {
    let help = "Failovers that this Sentinel completed, observed or abandoned.";
    let mut family = out.encode_descriptor("failovers", help, None, MetricType::Counter)?;
    for totals in &sentinel.failover_totals {
        counter(
            &mut family.encode_family(&[("outcome", &totals.outcome)])?,
            totals.count,
        )?;
    }
    let help = "The time from SDOWN, or from the operator's request, to the end of a failover.";
    let mut family = out.encode_descriptor(
        "failover_duration_seconds",
        help,
        None,
        MetricType::Histogram,
    )?;
    for totals in &sentinel.failover_totals {
        family
            .encode_family(&[("outcome", &totals.outcome)])?
            .encode_histogram::<NoLabelSet>(totals.seconds, totals.count, &totals.buckets, None)?;
    }
    Ok(())
}

fn encode_masters(out: &mut DescriptorEncoder, masters: &[Master]) -> fmt::Result {
    let mut family = gauge(out, "master_info", "The master's address.")?;
    for master in masters {
        let labels = [
            ("master", &master.name),
            ("address", &master.server.instance.address),
        ];
        sample(&mut family, labels, Some(1))?;
    }
    for (name, help, read) in MASTER_GAUGES {
        let mut family = gauge(out, name, help)?;
        for master in masters {
            sample(&mut family, [("master", &master.name)], read(master))?;
        }
    }
    for (name, help, read) in REPLICA_GAUGES {
        let mut family = gauge(out, name, help)?;
        for master in masters {
            for replica in &master.replicas {
                let labels = [
                    ("master", &master.name),
                    ("replica", &replica.server.instance.address),
                ];
                sample(&mut family, labels, read(replica))?;
            }
        }
    }
    Ok(())
}

fn encode_findings(out: &mut DescriptorEncoder, snapshot: &Snapshot) -> fmt::Result {
    let help = "Present findings. Those without a master concern the Sentinel itself.";
    let mut family = gauge(out, "findings", help)?;
    let masters = snapshot.masters.iter();
    let of_masters = masters.map(|master| (master.name.as_str(), &master.findings));
    for (master, findings) in [("", &snapshot.findings)].into_iter().chain(of_masters) {
        let mut counts = BTreeMap::new();
        for Finding { code, severity, .. } in findings {
            *counts.entry((code.as_str(), severity.name())).or_default() += 1;
        }
        for ((code, severity), count) in counts {
            let labels = [("master", master), ("code", code), ("severity", severity)];
            sample(&mut family, labels, Some(count))?;
        }
    }
    Ok(())
}

fn gauge<'a>(
    out: &'a mut DescriptorEncoder,
    name: &'a str,
    help: &str,
) -> Result<MetricEncoder<'a>, fmt::Error> {
    out.encode_descriptor(name, help, None, MetricType::Gauge)
}

fn sample<const N: usize>(
    family: &mut MetricEncoder,
    labels: [(&str, &(impl AsRef<str> + ?Sized)); N],
    value: Option<u64>,
) -> fmt::Result {
    let labels = labels.map(|(name, text)| (name, text.as_ref()));
    value.map_or(Ok(()), |value| {
        family.encode_family(&labels)?.encode_gauge(&value)
    })
}

fn counter(family: &mut MetricEncoder, value: u64) -> fmt::Result {
    family.encode_counter::<NoLabelSet, u64, u64>(&value, None)
}

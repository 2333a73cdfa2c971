//! `INFO` and `ROLE`.
//!
//! `INFO` has stock's fields in stock's order. Those about keys, replication and forks are always zero.

use std::fmt::{Display, Write};

use crate::commands::clients::subscriptions::Kind;
use crate::commands::server::Listening;
use crate::commands::{Call, Client, Outcome, REDIS_VERSION, VALKEY_VERSION};
use crate::config::BindAddress;
use crate::resp::Args;

type Section = (&'static str, fn(&Call, &mut Text));

const SECTIONS: [Section; 5] = [
    ("Server", server),
    ("Clients", clients),
    ("Stats", stats),
    ("CPU", cpu),
    ("Sentinel", sentinel),
];
/// The timer runs at least this many times a second.
const HZ: u32 = 10;

#[derive(Default)]
struct Text(String);

impl Text {
    fn field(&mut self, name: impl Display, value: impl Display) {
        let _ = write!(self.0, "{name}:{value}\r\n");
    }

    /// For a value from outside, which must stay on its line.
    fn path(&mut self, name: &str, value: &str) {
        self.field(name, value.replace(char::is_control, "?"));
    }

    fn zeros(&mut self, names: &str) {
        names.split(' ').for_each(|name| self.field(name, 0));
    }
}

pub(in crate::commands) fn info(call: &mut Call, args: Args) -> Outcome {
    let asked = |name| (0..args.len()).any(|index| args.is(index, name));
    let all = args.is_empty() || asked("default") || asked("all") || asked("everything");
    let mut text = Text::default();
    for (title, write) in SECTIONS
        .into_iter()
        .filter(|(title, _)| all || asked(title))
    {
        let gap = if text.0.is_empty() { "" } else { "\r\n" };
        let _ = write!(text.0, "{gap}# {title}\r\n");
        write(call, &mut text);
    }
    call.reply.bulk(text.0);
    Ok(())
}

pub(in crate::commands) fn role(call: &mut Call, _: Args) -> Outcome {
    call.reply.array(2);
    call.reply.bulk("sentinel");
    call.reply
        .bulk_array(call.server.sentinel.masters().map(|master| master.name()));
    Ok(())
}

fn server(call: &Call, text: &mut Text) {
    let settings = &call.server.settings;
    let process = call.server.host.process();
    let time = call.server.host.wall_clock();
    let uptime = (call.now - call.server.started).as_secs();
    text.field("redis_version", REDIS_VERSION);
    if settings.valkey {
        text.field("server_name", "valkey");
        text.field("valkey_version", VALKEY_VERSION);
    }
    text.field("redis_git_sha1", "00000000");
    text.field("redis_git_dirty", 0);
    text.field(
        "redis_build_id",
        concat!(env!("CARGO_PKG_NAME"), "-", env!("CARGO_PKG_VERSION")),
    );
    text.field("redis_mode", "sentinel");
    if settings.valkey {
        text.field("server_mode", "sentinel");
    }
    text.path("os", &process.os);
    text.field("arch_bits", usize::BITS);
    text.field("monotonic_clock", "POSIX clock_gettime");
    text.field(
        "multiplexing_api",
        if cfg!(target_os = "linux") {
            "epoll"
        } else {
            "kqueue"
        },
    );
    text.field("atomicvar_api", "rust");
    text.field("gcc_version", "0.0.0");
    text.field("process_id", process.pid);
    text.field("process_supervised", settings.supervised);
    text.field("run_id", call.server.run_id);
    text.field("tcp_port", settings.port);
    text.field("server_time_usec", time.as_micros());
    text.field("uptime_in_seconds", uptime);
    text.field("uptime_in_days", uptime / 86_400);
    text.field("hz", HZ);
    text.field("configured_hz", HZ);
    text.field("lru_clock", time.as_secs() % (1 << 24));
    text.path("executable", &settings.executable);
    text.path("config_file", &settings.config_file);
    text.zeros("io_threads_active");
    listeners(&settings.listening, text);
}

/// Each kind keeps its number, whether or not the kinds before it are in use.
fn listeners(listening: &Listening, text: &mut Text) {
    let bind = |address: &BindAddress| {
        let sign = if address.optional { "-" } else { "" };
        format!(",bind={sign}{}", address.host)
    };
    let binds: String = listening.addresses.iter().map(bind).collect();
    if listening.port != 0 {
        let port = listening.port;
        text.path("listener0", &format!("name=tcp{binds},port={port}"));
    }
    if let Some(path) = &listening.unix_socket {
        text.path("listener1", &format!("name=unix,bind={}", path.display()));
    }
    if listening.tls_port != 0 {
        let port = listening.tls_port;
        text.path("listener2", &format!("name=tls{binds},port={port}"));
    }
}

fn clients(call: &Call, text: &mut Text) {
    let count =
        |chosen: fn(&Client) -> bool| call.clients().filter(|client| chosen(client)).count();
    let largest = |size: fn(&Client) -> usize| call.clients().map(size).max().unwrap_or(0);
    text.field("connected_clients", count(|_| true));
    text.zeros("cluster_connections");
    text.field("maxclients", call.server.settings.max_clients);
    text.field("client_recent_max_input_buffer", largest(Client::input_len));
    text.field(
        "client_recent_max_output_buffer",
        largest(|client| client.outbox.len()),
    );
    text.field("blocked_clients", count(Client::is_blocked));
    text.field(
        "tracking_clients",
        count(|client| client.tracking.is_some()),
    );
    text.field("pubsub_clients", count(Client::is_subscriber));
    text.zeros("clients_in_timeout_table");
    pause(call, text);
}

fn pause(call: &Call, text: &mut Text) {
    let pause = call.server.pause.filter(|pause| call.now < pause.until);
    let (reason, actions) = match pause {
        Some(pause) if pause.all => ("client_pause", "all"),
        Some(_) => ("client_pause", "write"),
        None => ("none", "none"),
    };
    let left = pause.map_or(0, |pause| (pause.until - call.now).as_millis());
    text.field("paused_reason", reason);
    text.field("paused_actions", actions);
    text.field("paused_timeout_milliseconds", left);
}

fn stats(call: &Call, text: &mut Text) {
    let stats = &call.server.stats;
    let subscriptions = &call.server.subscriptions;
    let kilobytes = |bytes: u64| format!("{:.2}", bytes as f64 / 1024.0);
    let prefixes = call
        .clients()
        .filter_map(|client| client.tracking.as_ref())
        .flat_map(|tracking| &tracking.prefixes);
    text.field("total_connections_received", stats.connections);
    text.field("total_commands_processed", stats.total.commands);
    text.field("instantaneous_ops_per_sec", stats.per_second.commands);
    text.field("total_net_input_bytes", stats.total.bytes_in);
    text.field("total_net_output_bytes", stats.total.bytes_out);
    text.zeros("total_net_repl_input_bytes total_net_repl_output_bytes");
    text.field(
        "instantaneous_input_kbps",
        kilobytes(stats.per_second.bytes_in),
    );
    text.field(
        "instantaneous_output_kbps",
        kilobytes(stats.per_second.bytes_out),
    );
    text.field("instantaneous_input_repl_kbps", "0.00");
    text.field("instantaneous_output_repl_kbps", "0.00");
    text.field("rejected_connections", stats.rejected_connections);
    text.zeros("sync_full sync_partial_ok sync_partial_err expired_keys");
    text.field("expired_stale_perc", "0.00");
    text.zeros("expired_time_cap_reached_count expire_cycle_cpu_milliseconds evicted_keys");
    text.field("evicted_clients", stats.evicted_clients);
    text.zeros(
        "total_eviction_exceeded_time current_eviction_exceeded_time keyspace_hits keyspace_misses",
    );
    text.field("pubsub_channels", subscriptions.of(Kind::Channel).len());
    text.field("pubsub_patterns", subscriptions.of(Kind::Pattern).len());
    text.zeros(
        "pubsubshard_channels latest_fork_usec total_forks migrate_cached_sockets slave_expires_tracked_keys \
         active_defrag_hits active_defrag_misses active_defrag_key_hits active_defrag_key_misses \
         total_active_defrag_time current_active_defrag_time tracking_total_keys tracking_total_items",
    );
    text.field(
        "tracking_total_prefixes",
        prefixes.collect::<std::collections::BTreeSet<_>>().len(),
    );
    text.zeros("unexpected_error_replies");
    text.field("total_error_replies", stats.errors);
    text.zeros("dump_payload_sanitizations");
    text.field("total_reads_processed", stats.reads);
    text.field("total_writes_processed", stats.writes);
    text.zeros("io_threaded_reads_processed io_threaded_writes_processed");
    text.field(
        "client_query_buffer_limit_disconnections",
        stats.input_limit_disconnections,
    );
    text.field(
        "client_output_buffer_limit_disconnections",
        stats.output_limit_disconnections,
    );
    text.zeros("reply_buffer_shrinks reply_buffer_expands");
    let denials = call.server.acl.denials();
    text.field("acl_access_denied_auth", denials.auth);
    text.field("acl_access_denied_cmd", denials.command);
    text.field("acl_access_denied_key", denials.key);
    text.field("acl_access_denied_channel", denials.channel);
}

fn cpu(call: &Call, text: &mut Text) {
    let process = call.server.host.process();
    for (whose, time) in [
        ("", process.cpu),
        ("_children", process.children_cpu),
        ("_main_thread", process.main_thread_cpu),
    ] {
        for (mode, used) in [("sys", time.system), ("user", time.user)] {
            text.field(
                format_args!("used_cpu_{mode}{whose}"),
                format_args!("{:.6}", used.as_secs_f64()),
            );
        }
    }
}

fn sentinel(call: &Call, text: &mut Text) {
    let sentinel = &call.server.sentinel;
    let now = call.now;
    let tilt = sentinel.tilt_since();
    let failures = sentinel.simulated_failures();
    text.field("sentinel_masters", sentinel.masters().len());
    text.field("sentinel_tilt", u8::from(tilt.is_some()));
    text.field(
        "sentinel_tilt_since_seconds",
        tilt.map_or(-1, |since| (now - since).as_secs().cast_signed()),
    );
    text.field("sentinel_total_tilt", sentinel.times_tilted());
    text.field(
        "sentinel_running_scripts",
        sentinel
            .scripts(now)
            .filter(|script| script.running)
            .count(),
    );
    text.field("sentinel_scripts_queue_length", sentinel.scripts(now).len());
    text.field(
        "sentinel_simulate_failure_flags",
        u8::from(failures.after_election) + 2 * u8::from(failures.after_promotion),
    );
    for (index, master) in sentinel.masters().enumerate() {
        let instance = master.server(now).instance;
        let status = match instance.flags {
            flags if flags.o_down => "odown",
            flags if flags.s_down => "sdown",
            _ => "ok",
        };
        let name = master.name();
        let host = instance.host;
        let port = instance.port;
        let replicas = master.replica_count();
        let sentinels = master.peer_count() + 1;
        text.field(
            format_args!("master{index}"),
            format_args!("name={name},status={status},address={host}:{port},slaves={replicas},sentinels={sentinels}"),
        );
    }
}

use redis_sentinel_rs::daemon::cli::{self, Action};
use redis_sentinel_rs::{admin, daemon};

fn main() -> std::process::ExitCode {
    daemon::use_built_in_name_sources();
    match cli::parse() {
        Action::Run(invocation) => daemon::main(&invocation),
        Action::Check { invocation, strict } => admin::check(&invocation, strict),
        Action::Status { contact, json } => admin::status(&contact, json),
        Action::Ping(contact) => admin::ping(&contact),
        Action::Failover { contact, request } => admin::failover(&contact, &request),
        Action::Completions(shell) => admin::completions(shell),
    }
}

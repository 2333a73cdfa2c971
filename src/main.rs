fn main() -> std::process::ExitCode {
    redis_sentinel_rs::daemon::main()
}

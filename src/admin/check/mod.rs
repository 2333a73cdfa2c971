//! `--check`: all that can be said of a configuration without binding, writing or connecting.

mod repeats;
mod risks;
mod rollback;

use std::io;
use std::path::Path;
use std::process::ExitCode;

use nix::unistd::{AccessFlags, access};

use super::{counted, print, printable};
use crate::config::{Inspection, Line, LoadError, MasterOptions, Origin, Problem};
use crate::daemon::cli::Invocation;
use crate::daemon::{process, store, tls, users};

/// The exit code is 1 if the Sentinel would not start. Warnings alone give 0, or 2 with `--strict`.
pub fn check(invocation: &Invocation, strict: bool) -> ExitCode {
    let path = &invocation.config_path;
    let ((mut errors, mut warnings), note) = match store::inspect(path, &invocation.overrides) {
        Ok(config) => (examine(&config, path), note_on_options(&config)),
        Err(LoadError(errors)) => ((errors, Vec::new()), ""),
    };
    let mut report = String::new();
    for (label, problems) in [("error", &mut errors), ("warning", &mut warnings)] {
        problems.sort_by(|a, b| a.origin.cmp(&b.origin));
        for Problem { origin, message } in problems {
            report += &(printable(&format!("{origin}: {label}: {message}")) + "\n");
        }
    }
    let counts = [
        counted(errors.len(), "error"),
        counted(warnings.len(), "warning"),
    ];
    print(&format!("{report}{note}{}\n", counts.join(", ")));
    ExitCode::from(match (errors.is_empty(), warnings.is_empty()) {
        (false, _) => 1,
        (true, false) if strict => 2,
        (true, _) => 0,
    })
}

/// It is no warning, since a stock config is right as it is.
fn note_on_options(config: &Inspection) -> &'static str {
    let is_unused = |it: &MasterOptions| it.crash_down_after.is_none() && it.fence_after.is_none();
    let masters = &config.loaded.sentinel.masters;
    if masters.is_empty() || !masters.iter().all(|master| is_unused(&master.options)) {
        return "";
    }
    "note: 'sentinel crash-down-after' ends the wait for down-after when a master has crashed, and 'sentinel \
     fence-after' stops the writes of one that is cut off. See docs/crashes-and-partitions.md.\n"
}

/// Problems, each placed at the line that it is about.
struct Notes<'a> {
    config: &'a Inspection,
    file: Origin,
    problems: Vec<Problem>,
}

impl<'a> Notes<'a> {
    fn new(config: &'a Inspection, path: &Path, problems: &[Problem]) -> Self {
        Self {
            config,
            file: Origin::File(path.into()),
            problems: problems.into(),
        }
    }

    fn at(&mut self, line: &Line, message: impl Into<String>) {
        self.problems.push(Problem::new(&line.origin, message));
    }

    /// At the last line that starts with these words, or else at the file as a whole.
    fn about(&mut self, start: &[&str], message: impl Into<String>) {
        let line = self
            .config
            .lines
            .iter()
            .rfind(|line| line.starts_with(start));
        self.problems.push(Problem::new(
            line.map_or(&self.file, |line| &line.origin),
            message,
        ));
    }
}

/// The errors and the warnings.
fn examine(config: &Inspection, path: &Path) -> (Vec<Problem>, Vec<Problem>) {
    let settings = &config.loaded.settings;
    let mut errors = Notes::new(config, path, &config.errors);
    let mut warnings = Notes::new(config, path, &config.loaded.warnings);
    check_state_file(&mut errors);
    rollback::examine(&mut warnings);
    // From here on, relative paths are under `dir`.
    if let Err(error) = process::enter_directory(&settings.process) {
        errors.about(&["dir"], format!("{error:#}"));
    }
    let acl = users::load(&settings.access);
    if let Err(LoadError(problems)) = &acl {
        errors.problems.extend_from_slice(problems);
    }
    check_listeners(&mut errors);
    if let Some(file) = &settings.log.file
        && let Err(cause) = check_writable(file)
    {
        errors.about(
            &["logfile"],
            format!("cannot write to {}: {cause}", file.display()),
        );
    }
    risks::examine(&mut warnings, acl.ok().as_ref());
    (errors.problems, warnings.problems)
}

fn check_state_file(errors: &mut Notes) {
    let path = &errors.config.saved_in;
    if let Err(cause) = check_writable(path) {
        let advice = store::advice(errors.config.loaded.settings.state_config_file.is_some());
        let message = format!(
            "this user cannot save the state in {}: {cause}{advice}",
            path.display()
        );
        errors.about(&["sentinel", "state-config-file"], message);
    }
}

fn check_listeners(errors: &mut Notes) {
    let settings = &errors.config.loaded.settings;
    let ports = [settings.port, settings.tls.port];
    if settings.unix_socket.is_none() && (ports == [0, 0] || settings.bind.is_empty()) {
        errors.about(
            &["port"],
            "configured to not listen anywhere: check port, tls-port, bind and unixsocket",
        );
    }
    if settings.port != 0 && settings.port == settings.tls.port {
        errors.about(
            &["tls-port"],
            "'tls-port' is the same as 'port'; set 'port 0' to serve TLS alone",
        );
    }
    if let Some(http) = settings
        .http_listen
        .filter(|http| http.port() != 0 && ports.contains(&http.port()))
    {
        let mut ips = settings.bind.iter().filter_map(|address| address.ip());
        if ips.any(|ip| {
            ip == http.ip()
                || ip.is_ipv4() == http.is_ipv4()
                    && (ip.is_unspecified() || http.ip().is_unspecified())
        }) {
            errors.about(
                &["sentinel", "http-listen"],
                "'sentinel http-listen' needs a port of its own",
            );
        }
    }
    if let Some(socket) = &settings.unix_socket
        && let Err(cause) = check_directory_of(socket)
    {
        errors.about(
            &["unixsocket"],
            format!("cannot create {}: {cause}", socket.display()),
        );
    }
    if let Err(error) = tls::check(&settings.tls) {
        // Each of these messages starts with the directive at fault.
        let message = format!("{error:#}");
        errors.about(
            &[message.split(' ').next().unwrap_or_default()],
            message.as_str(),
        );
    }
}

/// Whether the file could be written, or else created.
fn check_writable(path: &Path) -> io::Result<()> {
    match access(path, AccessFlags::W_OK) {
        Err(nix::Error::ENOENT) => check_directory_of(path),
        Ok(()) if path.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        outcome => Ok(outcome?),
    }
}

fn check_directory_of(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    Ok(access(
        path.parent().unwrap_or(&path),
        AccessFlags::W_OK | AccessFlags::X_OK,
    )?)
}

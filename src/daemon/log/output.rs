//! Where log lines go: a file or standard output, and syslog.

use std::ffi::CString;
use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::Context;
use nix::syslog::{Facility, LogFlags, Severity, openlog, syslog};

use super::format::{Message, Record, Style};
use crate::config::{LogLevel, LogSettings, SyslogFacility};

pub(super) struct Output {
    path: Option<PathBuf>,
    /// The file as last opened, for when its path cannot be opened again.
    file: Option<File>,
    style: Style,
    uses_syslog: bool,
    /// Lines that were dropped or could not be written, and that the log has not owned up to yet.
    lost: u64,
}

impl Output {
    pub fn open(settings: &LogSettings) -> anyhow::Result<Self> {
        let open = |path: &Path| {
            append_to(path).with_context(|| format!("cannot open the log file {}", path.display()))
        };
        if settings.syslog_enabled {
            open_syslog(settings).context("cannot open syslog")?;
        }
        Ok(Self {
            path: settings.file.clone(),
            file: settings.file.as_deref().map(open).transpose()?,
            style: Style {
                pid: std::process::id(),
                format: settings.format,
                timestamp: settings.timestamp_format,
            },
            uses_syslog: settings.syslog_enabled,
            lost: 0,
        })
    }

    pub fn write(&mut self, mut records: Vec<Record>, dropped: u64) {
        let count = records.len() as u64;
        let lost = self.lost + dropped;
        if lost > 0 {
            records.push(loss_report(lost));
        }
        let text: String = records
            .iter()
            .map(|record| self.style.line(record))
            .collect();
        self.lost = match self.write_text(text.as_bytes()) {
            Ok(()) => 0,
            Err(_) => lost + count,
        };
        for record in records.iter().filter(|_| self.uses_syslog) {
            // This fails only for a zero byte, which a message cannot hold.
            let _ = syslog(severity(record.level), record.message.as_str());
        }
    }

    fn write_text(&mut self, text: &[u8]) -> io::Result<()> {
        // Opening by path for every batch follows a rotation with no signal.
        if let Some(Ok(file)) = self.path.as_deref().map(append_to) {
            self.file = Some(file);
        }
        match &mut self.file {
            Some(file) => file.write_all(text),
            None => io::stdout().write_all(text),
        }
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}

fn loss_report(lost: u64) -> Record {
    let mut message = Message::default();
    // Too short to be cut.
    let _ = write!(
        message,
        "{lost} log lines were lost, as the log was too slow or could not be written"
    );
    Record {
        time: SystemTime::now(),
        level: LogLevel::Warning,
        message,
    }
}

fn open_syslog(settings: &LogSettings) -> anyhow::Result<()> {
    let facility = match settings.syslog_facility {
        SyslogFacility::User => Facility::LOG_USER,
        SyslogFacility::Local0 => Facility::LOG_LOCAL0,
        SyslogFacility::Local1 => Facility::LOG_LOCAL1,
        SyslogFacility::Local2 => Facility::LOG_LOCAL2,
        SyslogFacility::Local3 => Facility::LOG_LOCAL3,
        SyslogFacility::Local4 => Facility::LOG_LOCAL4,
        SyslogFacility::Local5 => Facility::LOG_LOCAL5,
        SyslogFacility::Local6 => Facility::LOG_LOCAL6,
        SyslogFacility::Local7 => Facility::LOG_LOCAL7,
    };
    let ident = CString::new(settings.syslog_ident.as_deref().unwrap_or("redis"))?;
    // The C library keeps the pointer.
    let ident = Box::leak(ident.into_boxed_c_str());
    Ok(openlog(
        Some(ident),
        LogFlags::LOG_PID | LogFlags::LOG_NDELAY,
        facility,
    )?)
}

fn severity(level: LogLevel) -> Severity {
    match level {
        LogLevel::Debug => Severity::LOG_DEBUG,
        LogLevel::Verbose => Severity::LOG_INFO,
        LogLevel::Notice => Severity::LOG_NOTICE,
        LogLevel::Warning | LogLevel::Nothing => Severity::LOG_WARNING,
    }
}

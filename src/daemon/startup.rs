//! The life of the process, from its arguments to its exit code.

use std::process::ExitCode;
use std::rc::Rc;

use tokio::runtime::{Builder, LocalOptions};
use tokio::task::spawn_local;
use tracing::{info, warn};

use super::cli::{self, Flavor, Invocation};
use super::descriptors::Descriptors;

use super::driver::{Driver, End};
use super::links::{Dialer, Links};
use super::listener::{Listeners, SystemHost};
use super::process::{self, Process};
use super::resolver::Resolver;
use super::saver::Saver;
use super::scripts::{self, Scripts};
use super::shared::Shared;
use super::store::Store;
use super::tls::Tls;
use super::users::{self, AclFile};
use super::{clock, http, log, memory, signals};
use crate::acl::Acl;
use crate::commands::{Host, Server, Settings};
use crate::config::{Loaded, SentinelConfig, ServerSettings};
use crate::sentinel::{Environment, SentinelState};

pub fn main(invocation: &Invocation) -> ExitCode {
    start(invocation).unwrap_or_else(|error| {
        eprintln!("{error:#}");
        ExitCode::FAILURE
    })
}

fn start(invocation: &Invocation) -> anyhow::Result<ExitCode> {
    memory::use_one_heap();
    scripts::withhold_inherited_descriptors();
    let (loaded, store) = Store::load(&invocation.config_path, &invocation.overrides)?;
    let settings = &loaded.settings;
    process::enter_directory(&settings.process)?;
    let acl = users::load(&settings.access)?;
    let process = Process::start(&settings.process)?;

    let _log = log::init(&settings.log)?;
    info!("{}, pid {}", cli::version_line(), std::process::id());
    log::report_config(&loaded);
    users::warn_of_unused_password(&settings.access, &acl);
    let logs_elsewhere = settings.log.file.is_some() || settings.log.syslog_enabled;
    let outcome = run(invocation, loaded, store, acl, process);
    if let (Err(error), true) = (&outcome, logs_elsewhere) {
        warn!("{error:#}");
    }
    outcome
}

fn run(
    invocation: &Invocation,
    loaded: Loaded,
    store: Store,
    acl: Acl,
    mut process: Process,
) -> anyhow::Result<ExitCode> {
    let Loaded {
        settings, sentinel, ..
    } = loaded;
    let runtime = Builder::new_current_thread()
        .enable_all()
        .build_local(LocalOptions::default())?;
    let entered = runtime.enter();
    let stop_signal = signals::take_over()?;
    let tls = Tls::start(&settings.tls)?.map(Rc::new);
    let dialer = Dialer::new(&settings, tls.as_ref())?;
    let server = new_server(invocation, &settings, sentinel, acl, &process)?;
    let saver = Rc::new(Saver::start(store, &server)?);
    let listeners = Listeners::bind(&settings)?;
    info!("Running mode=sentinel, port={}.", server.settings.port);
    info!("Sentinel ID is {}", server.sentinel.id());

    let shared = Shared::new(server);
    let driver = Driver {
        links: Links::new(dialer)?,
        shared: Rc::clone(&shared),
        saver: Rc::clone(&saver),
        resolver: Rc::new(Resolver::system()),
        scripts: Scripts::new()?,
        last_save: None,
        asked_to_stop: None,
        last_timeout: clock::now(),
        expected: clock::now(),
        descriptors: Descriptors::new(&settings),
        acl_file: settings
            .access
            .acl_file
            .as_deref()
            .map(AclFile::start)
            .transpose()?,
    };
    let (end, listening) = runtime.block_on(async {
        let mut driver = spawn_local(driver.run());
        let listening = listeners.serve(Rc::clone(&shared), tls)?;
        if let Some(address) = settings.http_listen {
            http::start(address, &shared)?;
        }
        process.ready();
        let end = tokio::select! {
            end = &mut driver => end?,
            signal = stop_signal => {
                warn!("Received {signal}, shutting down...");
                shared.server.borrow_mut().shut_down();
                shared.wake.notify_one();
                driver.await?
            }
        };
        anyhow::Ok((end, listening))
    })?;
    // The connections stay open until the exit: a client takes the end of its own to mean that we are done.
    drop(entered);
    std::mem::forget(runtime);

    if let End::Crash(code) = end {
        log::flush();
        std::process::exit(code.into());
    }
    warn!("User requested shutdown...");
    process.stopping();
    saver.finish(&shared.server.borrow())?;
    drop((listening, process));
    warn!("Sentinel is now ready to exit, bye bye...");
    Ok(ExitCode::SUCCESS)
}

fn new_server(
    invocation: &Invocation,
    file: &ServerSettings,
    config: SentinelConfig,
    acl: Acl,
    process: &Process,
) -> anyhow::Result<Server> {
    let mut seed = [0; 32];
    SystemHost
        .fill_random(&mut seed)
        .map_err(anyhow::Error::msg)?;
    let environment = Environment {
        port: file.announced_port(),
        own_password: file.access.requirepass.clone(),
    };
    let settings = Settings {
        config_file: invocation.config_path.to_string_lossy().into_owned(),
        executable: std::env::current_exe()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned(),
        valkey: invocation.flavor == Flavor::Valkey,
        supervised: process.supervisor_name(),
        ..Settings::new(file)
    };
    let now = clock::now();
    let sentinel = SentinelState::new(config, environment, seed, now);
    Ok(Server::new(
        sentinel,
        acl,
        settings,
        Box::new(SystemHost),
        now,
    ))
}

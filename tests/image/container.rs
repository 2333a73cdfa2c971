//! Runs an image that buildah has unpacked.
//!
//! `buildah run --isolation chroot` shares the machine's process ids and cannot enter a running container. So these
//! get namespaces from `unshare`: the command is process 1, with the image's user, environment and folder.

use std::fs;
use std::os::unix::fs::chown;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value as Json;

use crate::manifest::{checkout, words};
use crate::support::*;

const SETUP: &str = r#"
set -eu
image=$1 layer=$2 mode=$3 root=$2/root
shift 3
mount -t tmpfs tmpfs "$layer"
mkdir "$layer/upper" "$layer/work" "$root"
mount -t overlay overlay -o "lowerdir=$image,upperdir=$layer/upper,workdir=$layer/work" "$root"
mkdir -p "$root/proc" "$root/dev"
mount -t proc proc "$root/proc"
ln -sf /proc/self/fd/1 "$root/dev/stdout"
while [ "$1" != -- ]; do
    if [ -d "$1" ]; then mkdir -p "$root$2"; else mkdir -p "$(dirname "$root$2")" && touch "$root$2"; fi
    mount --bind -o "$3" "$1" "$root$2"
    shift 3
done
shift
mount -o "remount,bind,$mode" "$root"
exec env -i "$@"
"#;

pub fn buildah() -> Command {
    let work = checkout("target/image");
    let mut command = Command::new("buildah");
    command.arg("--root").arg(work.join("storage"));
    command.arg("--runroot").arg(work.join("run"));
    command.args(["--storage-driver", "vfs"]);
    command
}

pub struct Image {
    pub root: PathBuf,
    pub config: Json,
}

impl Image {
    pub fn named(name: &str) -> Self {
        let details = run(buildah().args(["inspect", "--type", "container", name]));
        let details: Json = serde_json::from_str(&details).unwrap();
        Self {
            root: run(buildah().args(["mount", name])).trim().into(),
            config: details["Docker"]["config"].clone(),
        }
    }

    /// As `docker run IMAGE ARGUMENT...` would start it.
    pub fn launch(&self, arguments: &[String]) -> Launch {
        let arguments = match arguments {
            [] => words(&self.config["Cmd"]),
            given => given.to_vec(),
        };
        self.launch_command(&[words(&self.config["Entrypoint"]), arguments].concat())
    }

    /// Without the entry point, as a pod's `command` does.
    pub fn launch_command(&self, command: &[String]) -> Launch {
        let user = self.config["User"].as_str().unwrap_or_default();
        // An engine gives the group 0 to a user without a name.
        let (uid, gid) = user.split_once(':').unwrap_or((user, ""));
        let id = |text: &str| match text {
            "" => 0,
            digits => digits.parse().unwrap(),
        };
        let launch = Launch {
            root: self.root.clone(),
            folder: self.config["WorkingDir"].as_str().unwrap().into(),
            command: command.to_vec(),
            uid: id(uid),
            gid: id(gid),
            extra_group: None,
            network: None,
            environment: words(&self.config["Env"]),
            is_read_only: false,
            mounts: Vec::new(),
        };
        let shared = ["/dev/null", "/dev/random", "/dev/urandom", "/etc/hosts"].into_iter();
        shared.fold(launch, |it, path| it.mount(Path::new(path), path, false))
    }
}

#[derive(Clone)]
pub struct Launch {
    root: PathBuf,
    folder: String,
    command: Vec<String>,
    pub uid: u32,
    pub gid: u32,
    pub extra_group: Option<u32>,
    /// A namespace to join, in place of the test's own.
    pub network: Option<PathBuf>,
    pub environment: Vec<String>,
    pub is_read_only: bool,
    mounts: Vec<String>,
}

impl Launch {
    pub fn mount(mut self, source: &Path, target: &str, is_read_only: bool) -> Self {
        let mode = if is_read_only { "ro" } else { "rw" };
        let mount = [source.to_str().unwrap(), target, mode];
        self.mounts.extend(mount.map(String::from));
        self
    }

    /// The node gets its log.
    pub fn start(self, fleet: &Fleet, node: &Node) -> Container {
        // A temporary file system covers it, for this container alone.
        let layer = fleet.dir().join("layer");
        fs::create_dir_all(&layer).unwrap();
        let network = self.network.as_deref();
        let network = network.unwrap_or(Path::new("/proc/self/ns/net"));
        let mut command = Command::new("nsenter");
        command.arg(format!("--net={}", network.display()));
        command.args(["unshare", "--mount", "--pid", "--fork"]);
        command.args(["sh", "-c", SETUP, "setup"]);
        command.args([&self.root, &layer]);
        command.arg(if self.is_read_only { "ro" } else { "rw" });
        command.args(&self.mounts).arg("--").args(&self.environment);
        command.args(self.as_user("unshare"));
        command.arg("--root").arg(layer.join("root"));
        command.args(["--wd", &self.folder]);
        node.spawn(command.args(&self.command));
        // An engine gives the container's user its output.
        chown(node.log_path(), Some(self.uid), None).unwrap();
        let container = Container {
            node: node.clone(),
            launch: self,
        };
        wait_until(&format!("{node:?} is in its container"), || {
            let root = container.pid().map(|pid| format!("/proc/{pid}/root"));
            let is_inside = |root| fs::read_link(root).is_ok_and(|it| it != Path::new("/"));
            !node.is_running() || root.is_some_and(is_inside)
        });
        container
    }

    /// `unshare` and `nsenter` set the user once they are inside, but would drop the extra group with `--setgid`.
    fn as_user(&self, program: &str) -> [String; 5] {
        let path = |name| find_program(name).display().to_string();
        let extra_group = self.extra_group.map(|gid| format!("--groups={gid}"));
        [
            path("setpriv"),
            format!("--regid={}", self.gid),
            extra_group.unwrap_or("--clear-groups".into()),
            path(program),
            format!("--setuid={}", self.uid),
        ]
    }
}

pub struct Container {
    pub node: Node,
    launch: Launch,
}

impl Container {
    /// Of its first process, as the test sees it.
    pub fn pid(&self) -> Option<u32> {
        children_of(self.node.pid()).first().copied()
    }

    pub fn uid(&self) -> u32 {
        let status = process_status(self.pid().unwrap()).unwrap();
        status["Uid"].split('\t').next().unwrap().parse().unwrap()
    }

    /// What a probe, a hook or an operator runs inside.
    pub fn inside(&self, command: &[String]) -> Command {
        let target = format!("--target={}", self.pid().expect("it is running"));
        let mut enter = Command::new("env");
        enter.arg("-i").args(&self.launch.environment);
        enter.args(self.launch.as_user("nsenter"));
        enter.args([&target, "--pid", "--net", "--root", "--wd"]);
        enter.args(command);
        enter
    }

    /// Tells whether it succeeded.
    pub fn exec(&self, command: &[String]) -> bool {
        self.inside(command).output().unwrap().status.success()
    }

    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        let pid = self.pid().expect("it is running");
        kill(Pid::from_raw(pid.cast_signed()), signal).unwrap();
    }

    #[track_caller]
    pub fn end(&self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.node.wait_for_exit()
    }

    #[track_caller]
    pub fn stop(&self) {
        let status = self.end(Signal::SIGTERM);
        assert!(status.success(), "{:?} ended with {status}", self.node);
    }

    pub fn start_again(&self, fleet: &Fleet) {
        self.launch.clone().start(fleet, &self.node);
    }
}

/// An empty volume that belongs to `uid`.
pub fn volume(fleet: &Fleet, name: &str, uid: u32) -> PathBuf {
    let path = fleet.dir().join(name);
    fs::create_dir_all(&path).unwrap();
    chown(&path, Some(uid), Some(uid)).unwrap();
    path
}

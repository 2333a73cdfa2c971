use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use redis_sentinel_rs::acl::Acl;
use redis_sentinel_rs::commands::acl_catalogue;
use redis_sentinel_rs::config::{self, Loaded, Snapshot, Writer};
use redis_sentinel_rs::glob;
use redis_sentinel_rs::resp::{Limits, ReplyDecoder, RequestParser, encode_command};
use redis_sentinel_rs::sentinel::{Hello, Instant, MAX_REPLICAS, Report};

use super::Rig;
use super::world::{FIRST_SERVER, MASTER_NAME};

/// The items in `input` and the error that ends them, when the bytes arrive `step` at a time.
fn parse_in_steps<T, E>(
    input: &[u8],
    step: usize,
    mut parse: impl FnMut(&[u8]) -> Result<Option<(T, usize)>, E>,
) -> (Vec<T>, Option<E>) {
    let (mut items, mut used) = (Vec::new(), 0);
    for arrived in (0..input.len()).step_by(step).skip(1).chain([input.len()]) {
        while used < arrived {
            match parse(&input[used..arrived]) {
                Ok(Some((item, size))) => {
                    assert!((1..=arrived - used).contains(&size));
                    items.push(item);
                    used += size;
                }
                Ok(None) => break,
                Err(error) => return (items, Some(error)),
            }
        }
    }
    (items, None)
}

pub(super) fn requests_in(
    input: &[u8],
    step: usize,
    limits: Limits,
) -> (Vec<Vec<Vec<u8>>>, Option<String>) {
    let mut parser = RequestParser::default();
    parse_in_steps(input, step, |bytes| {
        let parsed = parser
            .parse(bytes, limits)
            .map_err(|error| error.to_string())?;
        Ok(parsed.map(|(args, size)| (args.iter().map(<[u8]>::to_vec).collect(), size)))
    })
}

/// How the bytes are split changes nothing, and a request that is written again reads the same.
pub fn requests(input: &[u8]) {
    for limits in [Limits::BeforeAuth, Limits::AfterAuth] {
        let whole = requests_in(input, usize::MAX, limits);
        for step in [1, 7] {
            assert_eq!(requests_in(input, step, limits), whole);
        }
        for words in whole
            .0
            .into_iter()
            .filter(|words| words.len() <= limits.max_words())
        {
            let mut bytes = Vec::new();
            encode_command(
                &mut bytes,
                &words.iter().map(Vec::as_slice).collect::<Vec<_>>(),
            );
            assert_eq!(
                requests_in(&bytes, usize::MAX, Limits::AfterAuth),
                (vec![words], None)
            );
        }
    }
}

/// How the bytes are split changes nothing.
pub fn replies(input: &[u8]) {
    let read = |step| {
        let mut decoder = ReplyDecoder::default();
        parse_in_steps(input, step, |bytes| decoder.decode(bytes))
    };
    let whole = read(usize::MAX);
    for step in [1, 7] {
        assert_eq!(read(step), whole);
    }
}

/// Only a data server's role makes a report, and what a master or a replica reports can be shown and saved.
pub fn info(input: &[u8]) {
    let lines = input.rsplit(|&byte| byte == b'\n');
    let role = lines
        .filter_map(|line| line.strip_prefix(b"role:"))
        .map(<[u8]>::trim_ascii_end)
        .next();
    let is_report = Report::parse(input, Instant::ORIGIN, Instant::ORIGIN).is_some();
    assert_eq!(
        is_report,
        matches!(role, Some(b"master" | b"slave" | b"replica"))
    );
    if !is_report {
        return;
    }
    for port in [FIRST_SERVER, FIRST_SERVER + 1] {
        let mut rig = Rig::new();
        rig.set_info(port, input);
        rig.settle();
        rig.ask(&["SENTINEL", "REPLICAS", MASTER_NAME]);
        assert!(rig.saved().masters[0].replicas.len() <= MAX_REPLICAS);
    }
}

/// A hello that is written again reads the same, and what it teaches can be shown and saved.
pub fn hellos(input: &[u8]) {
    let Some(hello) = Hello::parse(input) else {
        return;
    };
    let (sender, master) = (hello.sender(), hello.master());
    let text = format!(
        "{},{},{},{},{},{},{},{}",
        sender.host,
        sender.port,
        hello.id,
        hello.current_epoch,
        hello.master_name,
        master.host,
        master.port,
        hello.config_epoch
    );
    assert_eq!(Hello::parse(text.as_bytes()), Some(hello));
    assert!(hello.port != 0 && hello.master_port != 0);
    let mut rig = Rig::new();
    rig.settle();
    rig.ask(&[b"PUBLISH", b"__sentinel__:hello".as_slice(), input]);
    rig.ask(&["SENTINEL", "SENTINELS", MASTER_NAME]);
}

/// The input is a pattern, a line feed and a text.
pub fn globs(input: &[u8]) {
    let mut parts = input.splitn(2, |&byte| byte == b'\n');
    let (pattern, text) = (
        parts.next().unwrap_or_default(),
        parts.next().unwrap_or_default(),
    );
    glob::matches_ignoring_case(pattern, text);
    if glob::matches(pattern, text) {
        assert!(glob::matches(
            &[b"*", pattern].concat(),
            &[input, text].concat()
        ));
    }
    let escaped: Vec<u8> = text.iter().flat_map(|&byte| [b'\\', byte]).collect();
    assert_eq!(glob::matches(&escaped, pattern), pattern == text);
}

/// Each line is one `ACL SETUSER`, with commas between its rules. It applies whole or not at all, and can be saved.
pub fn acl(input: &[u8]) {
    let mut acl = Acl::new(acl_catalogue(), None);
    for line in input.split(|&byte| byte == b'\n') {
        let rules: Vec<_> = line.split(|&byte| byte == b',').collect();
        let before = acl.file_text();
        if acl.set_user(b"u", &rules).is_err() {
            assert_eq!(acl.file_text(), before);
        }
    }
    let mut loaded = Acl::new(acl_catalogue(), None);
    assert_eq!(loaded.load_file("users.acl", &acl.file_text()), Ok(()));
    assert!(loaded.users().eq(acl.users()));

    let before = loaded.file_text();
    if loaded.load_file("users.acl", input).is_err() {
        assert_eq!(loaded.file_text(), before);
    }
}

/// A machine whose files are `text`, one file to include and one script.
pub(super) fn load(text: &[u8]) -> Result<(Loaded, Writer), config::LoadError> {
    load_beside(text, None)
}

fn load_beside(
    text: &[u8],
    state: Option<(&Path, &[u8])>,
) -> Result<(Loaded, Writer), config::LoadError> {
    let included = b"sentinel monitor other 127.0.0.1 7000 2\nsentinel auth-pass other secret\n";
    let files = [
        (Path::new("/etc/main.conf"), text),
        (Path::new("/etc/other.conf"), included),
        (Path::new("/bin/notify"), b""),
    ];
    let files: BTreeMap<PathBuf, Vec<u8>> = files
        .into_iter()
        .chain(state)
        .map(|(path, bytes)| (path.into(), bytes.into()))
        .collect();
    config::load(Path::new("/etc/main.conf"), &[], &files)
}

/// A file that loads is saved as one that loads to the same state, and a second save changes nothing.
pub fn config(input: &[u8]) {
    let Ok((loaded, mut writer)) = load(input) else {
        return;
    };
    let mut snapshot = Snapshot {
        sentinel: loaded.sentinel,
        log_level: loaded.settings.log.level,
        users: Vec::new(),
    };
    snapshot
        .sentinel
        .id
        .get_or_insert(config::RunId::from_digest([7; 20]));
    let saved = writer.render(&snapshot);
    let reloaded = if writer.uses_state_file() {
        load_beside(input, Some((writer.path(), &saved)))
    } else {
        load(&saved)
    };
    let shown = saved.escape_ascii();
    let (again, mut writer) = reloaded.unwrap_or_else(|error| panic!("{error}\nin {shown}"));
    assert_eq!(again.sentinel, snapshot.sentinel, "{shown}");
    assert_eq!(
        writer.render(&snapshot).escape_ascii().to_string(),
        shown.to_string()
    );
}

//! A config file, all that it includes, the command line and the state file, read into settings and state.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::arguments::{self, Parsed, exactly, shown};
use super::draft::{Draft, Layer};
use super::error::Problems;
use super::rewrite::Outside;
use super::state_file::StateFile;
use super::statement::{self, Statement};
use super::words::{Word, split_into};
use super::{
    Files, Inspection, Line, LoadError, MAX_CONFIG_BYTES, Origin, Problem, SentinelConfig,
    ServerSettings, UserLine, Writer, directives, text, unknown,
};

pub const MAX_INCLUDE_DEPTH: usize = 16;
pub const MAX_INCLUDED_FILES: usize = 65_536;
/// The most names of ignored directives that are kept for the log.
const MAX_IGNORED_NAMES: usize = 256;

#[derive(Clone, Debug)]
pub struct Loaded {
    pub settings: ServerSettings,
    pub sentinel: SentinelConfig,
    pub warnings: Vec<Problem>,
    /// The directives that mean nothing to a Sentinel, in alphabetical order.
    pub ignored: Vec<String>,
}

/// Reads a configuration. Each of `overrides` is a line from the command line, as words.
///
/// The writer makes the text to save the state with.
pub fn load(
    path: &Path,
    overrides: &[Vec<Vec<u8>>],
    files: &dyn Files,
) -> Result<(Loaded, Writer), LoadError> {
    let (Inspection { loaded, errors, .. }, writer) =
        read_all(path, overrides, Loader::new(files))?;
    if errors.is_empty() {
        Ok((loaded, writer))
    } else {
        Err(LoadError(errors))
    }
}

/// As [`load`], but keeps the lines, and fails only if the main file cannot be read.
pub fn inspect(
    path: &Path,
    overrides: &[Vec<Vec<u8>>],
    files: &dyn Files,
) -> Result<Inspection, LoadError> {
    let mut loader = Loader::new(files);
    loader.lines = Some(Vec::new());
    Ok(read_all(path, overrides, loader)?.0)
}

fn read_all(
    path: &Path,
    overrides: &[Vec<Vec<u8>>],
    mut loader: Loader,
) -> Result<(Inspection, Writer), LoadError> {
    let path: Arc<Path> = path.into();
    let text = loader.read(&path).map_err(|cause| {
        let message = format!("cannot read the config file: {cause}");
        LoadError(vec![Problem::new(&Origin::File(path.clone()), message)])
    })?;
    let overrides: Vec<Vec<Word<'static>>> = overrides
        .iter()
        .map(|line| line.iter().cloned().map(Cow::Owned).collect())
        .collect();

    // Settings go by position, as in stock. The state goes by layer, so the included files come first.
    loader.take_file(&path, &text, Layer::Main);
    for words in &overrides {
        loader.take_line(words, &Origin::CommandLine, Layer::CommandLine);
    }
    let included = loader.draft.config.clone();
    for_each_line(&path, &text, |origin, words| {
        loader.take_statement(words.unwrap_or_default(), origin, Layer::Main);
    });
    for words in &overrides {
        loader.take_statement(words, &Origin::CommandLine, Layer::CommandLine);
    }

    let outside = Outside {
        included,
        overrides,
        users: std::mem::take(&mut loader.outside_users),
    };
    Ok(loader.finish(&path, text, outside))
}

/// Calls `take` for each line but the comments, with its words, or with `None` if its quotes do not balance.
fn for_each_line(
    path: &Arc<Path>,
    text: &[u8],
    mut take: impl FnMut(&Origin, Option<&[Word<'_>]>),
) {
    let mut words = Vec::new();
    for (index, line) in text::lines(text).enumerate() {
        if !text::is_comment(line) {
            let split = split_into(line, &mut words).ok();
            take(
                &Origin::Line(path.clone(), index + 1),
                split.map(|()| &*words),
            );
        }
    }
}

struct Loader<'a> {
    files: &'a dyn Files,
    settings: ServerSettings,
    draft: Draft,
    /// The position in the settings and the layer of each user, by name.
    users: BTreeMap<Vec<u8>, (usize, Layer)>,
    outside_users: BTreeSet<Vec<u8>>,
    ignored: BTreeSet<String>,
    problems: Problems,
    /// Kept only for an inspection.
    lines: Option<Vec<Line>>,
    /// The file being read, after those that include it.
    open_files: Vec<Arc<Path>>,
    files_included: usize,
    bytes_read: usize,
}

impl<'a> Loader<'a> {
    fn new(files: &'a dyn Files) -> Self {
        Self {
            files,
            settings: ServerSettings::default(),
            draft: Draft::default(),
            users: BTreeMap::new(),
            outside_users: BTreeSet::new(),
            ignored: BTreeSet::new(),
            problems: Problems::default(),
            lines: None,
            open_files: Vec::new(),
            files_included: 0,
            bytes_read: 0,
        }
    }

    fn dir(&self) -> PathBuf {
        self.settings.process.dir.clone().unwrap_or_default()
    }

    fn read(&mut self, path: &Path) -> Result<Vec<u8>, String> {
        if self.bytes_read <= MAX_CONFIG_BYTES {
            let bytes = self.files.read(path).map_err(|error| error.to_string())?;
            self.bytes_read += bytes.len();
            if self.bytes_read <= MAX_CONFIG_BYTES {
                return text::decode(bytes);
            }
        }
        let limit = MAX_CONFIG_BYTES >> 20;
        Err(format!("the files together are larger than {limit} MiB"))
    }

    fn take_file(&mut self, path: &Arc<Path>, text: &[u8], layer: Layer) {
        self.open_files.push(path.clone());
        for_each_line(path, text, |origin, words| match words {
            Some(words) => self.take_line(words, origin, layer),
            None => self.problems.error(
                origin,
                "unbalanced quotes: a quote must be closed, and a space must follow it",
            ),
        });
        self.open_files.pop();
    }

    fn take_line(&mut self, words: &[Word<'_>], origin: &Origin, layer: Layer) {
        let [name, values @ ..] = words else { return };
        if let Some(lines) = &mut self.lines {
            let words = words.iter().map(|word| word.to_vec()).collect();
            lines.push(Line {
                origin: origin.clone(),
                words,
            });
        }
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        let (name, outcome) = if is("sentinel") {
            return self.take_sentinel_line(words, origin, layer);
        } else if is("include") {
            ("include", self.include(values))
        } else if is("dir") {
            ("dir", self.change_dir(values))
        } else if is("user") {
            ("user", self.add_user(values, origin, layer))
        } else if let Some((name, set)) = directives::find(directives::GENERAL, name) {
            (name, set(&mut self.settings, values))
        } else {
            return self.take_unknown(name, values, origin);
        };
        if let Err(clause) = outcome {
            self.problems.error(origin, format!("'{name}' {clause}"));
        }
    }

    fn take_sentinel_line(&mut self, words: &[Word<'_>], origin: &Origin, layer: Layer) {
        // The word alone is how `--sentinel` reads as a line.
        let [_, name, values @ ..] = words else {
            return;
        };
        if let Some((name, set)) = directives::find(directives::SENTINEL, name) {
            if let Err(clause) = set(&mut self.settings, values) {
                self.problems
                    .error(origin, format!("'sentinel {name}' {clause}"));
            }
        } else if statement::name_of(name).is_none() {
            self.problems
                .error(origin, unknown::unknown_statement(name));
        } else if layer == Layer::Included {
            self.take_statement(words, origin, layer);
        }
    }

    /// Adds the line to the state, if it is about the state.
    fn take_statement(&mut self, words: &[Word<'_>], origin: &Origin, layer: Layer) {
        let [first, name, values @ ..] = words else {
            return;
        };
        let name = statement::name_of(name).filter(|_| first.eq_ignore_ascii_case(b"sentinel"));
        let Some(name) = name else { return };
        let outcome = Statement::parse(name, values).and_then(|statement| {
            self.draft.add(&statement, origin, layer)?;
            Ok(statement.doubt)
        });
        match outcome {
            Ok(None) => {}
            Ok(Some(doubt)) => self
                .problems
                .warn(origin, format!("'sentinel {name}' {doubt}")),
            Err(clause) => self
                .problems
                .error(origin, format!("'sentinel {name}' {clause}")),
        }
    }

    fn take_unknown(&mut self, name: &[u8], values: &[Word<'_>], origin: &Origin) {
        match unknown::judge_directive(name, values) {
            Err(message) => self.problems.error(origin, message),
            Ok(name) if name == "rename-command" => self.problems.warn(
                origin,
                "'rename-command' has no effect: limit this Sentinel's own commands with 'user' \
                 rules, and name a server's with 'sentinel rename-command'",
            ),
            Ok(name) if self.ignored.len() < MAX_IGNORED_NAMES => drop(self.ignored.insert(name)),
            Ok(_) => {}
        }
    }

    fn change_dir(&mut self, values: &[Word<'_>]) -> Parsed<()> {
        let [word] = exactly(values, "one path")?;
        let dir = arguments::path(word)
            .map(|path| self.dir().join(path))
            .filter(|dir| self.files.is_directory(dir))
            .ok_or_else(|| format!("names {}, which is not a directory", shown(word)))?;
        self.settings.process.dir = Some(dir);
        Ok(())
    }

    fn include(&mut self, values: &[Word<'_>]) -> Parsed<()> {
        let [word] = exactly(values, "one path")?;
        let path = arguments::path(word).ok_or("needs a path")?;
        if !word.iter().any(|byte| b"*?[".contains(byte)) {
            return self.include_file(self.dir().join(path).into());
        }
        let dir = glob::Pattern::escape(&self.dir().to_string_lossy());
        let pattern = Path::new(&dir).join(arguments::text(word)?);
        let paths = self.files.matching(&pattern.to_string_lossy());
        let paths = paths.map_err(|error| format!("cannot expand {}: {error}", shown(word)))?;
        paths
            .into_iter()
            .try_for_each(|path| self.include_file(path.into()))
    }

    fn include_file(&mut self, path: Arc<Path>) -> Parsed<()> {
        self.files_included += 1;
        if self.open_files.contains(&path) {
            return Err(format!(
                "goes in a circle: {} includes itself",
                path.display()
            ));
        } else if self.open_files.len() > MAX_INCLUDE_DEPTH {
            return Err(format!("is nested more than {MAX_INCLUDE_DEPTH} deep"));
        } else if self.files_included > MAX_INCLUDED_FILES {
            return Err(format!("brings in more than {MAX_INCLUDED_FILES} files"));
        }
        let text = self.read(&path);
        let text = text.map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
        self.take_file(&path, &text, Layer::Included);
        Ok(())
    }

    fn add_user(&mut self, values: &[Word<'_>], origin: &Origin, layer: Layer) -> Parsed<()> {
        let user = user_line(values, origin)?;
        if layer != Layer::Main {
            self.outside_users.insert(user.name.clone());
        }
        let users = &mut self.settings.access.users;
        let Some((position, earlier_layer)) = self.users.get_mut(&user.name) else {
            self.users.insert(user.name.clone(), (users.len(), layer));
            users.push(user);
            return Ok(());
        };
        let earlier = &mut users[*position];
        if layer > *earlier_layer {
            *earlier = user;
            *earlier_layer = layer;
        } else if layer == *earlier_layer && user.rules != earlier.rules {
            let name = shown(&user.name);
            let earlier = &earlier.origin;
            return Err(format!(
                "names {name} again, with other rules than at {earlier}"
            ));
        }
        Ok(())
    }

    fn finish(mut self, path: &Path, text: Vec<u8>, outside: Outside) -> (Inspection, Writer) {
        let dir = self.dir();
        let mut sentinel = self.draft.finish(self.files, &dir, &mut self.problems);
        let mut settings = self.settings;
        if let (Some(_), Some(user)) = (&settings.access.acl_file, settings.access.users.first()) {
            let message = "'user' lines and 'aclfile' cannot be used together: move the users to the ACL file";
            self.problems.error(&user.origin, message);
        }
        let writer = match settings
            .state_config_file
            .as_ref()
            .map(|file| dir.join(file))
        {
            None => Writer::for_config_file(path.into(), text, outside, settings.log.level),
            Some(path) => {
                let file = StateFile::new(&settings, &sentinel);
                let users = file.restore(
                    &path,
                    self.files,
                    &mut settings,
                    &mut sentinel,
                    &mut self.problems,
                );
                Writer::for_state_file(path, file, users)
            }
        };
        let (errors, warnings) = self.problems.into_lists();
        let loaded = Loaded {
            settings,
            sentinel,
            warnings,
            ignored: self.ignored.into_iter().collect(),
        };
        let inspection = Inspection {
            loaded,
            errors,
            lines: self.lines.unwrap_or_default(),
            saved_in: writer.path().into(),
        };
        (inspection, writer)
    }
}

pub(super) fn user_line(values: &[Word<'_>], origin: &Origin) -> Parsed<UserLine> {
    let (name, rules) = values.split_first().ok_or("needs a name")?;
    Ok(UserLine {
        name: name.to_vec(),
        rules: rules.iter().map(|rule| rule.to_vec()).collect(),
        origin: origin.clone(),
    })
}

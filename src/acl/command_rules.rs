//! The `+command` and `-@category` rules of a selector.

use super::{Catalogue, RuleError, Word, is_one_word};

/// The rules are kept as given, minus those that a later one replaces, and the last that applies decides.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct CommandRules {
    /// What holds where no rule applies.
    allow_all: bool,
    rules: Vec<Rule>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Rule {
    allow: bool,
    target: Target,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Target {
    Category(&'static str),
    Command(&'static str),
    Subcommand(&'static str, &'static str),
    /// A command without subcommands, when its first argument is this one, in any case.
    FirstArg(&'static str, Word),
}

impl CommandRules {
    pub fn all(allow_all: bool) -> Self {
        Self {
            allow_all,
            rules: Vec::new(),
        }
    }

    /// Adds the rule `+name` or `-name`.
    pub fn add(
        &mut self,
        allow: bool,
        name: &[u8],
        catalogue: &Catalogue,
    ) -> Result<(), RuleError> {
        let name = name.to_ascii_lowercase();
        if name == b"@all" {
            *self = Self::all(allow);
            return Ok(());
        }
        let target = Target::parse(&name, allow, catalogue)?;
        self.rules
            .retain(|earlier| !target.replaces(&earlier.target));
        self.rules.push(Rule { allow, target });
        Ok(())
    }

    pub fn allow(
        &self,
        catalogue: &Catalogue,
        command: &str,
        subcommand: Option<&str>,
        first_arg: Option<&[u8]>,
    ) -> bool {
        let applies = |rule: &&Rule| match &rule.target {
            Target::Category(category) => catalogue.covers(category, command, subcommand),
            Target::Command(name) => *name == command,
            Target::Subcommand(name, sub) => *name == command && Some(*sub) == subcommand,
            Target::FirstArg(name, arg) => {
                *name == command && first_arg.is_some_and(|given| given.eq_ignore_ascii_case(arg))
            }
        };
        self.rules
            .iter()
            .rfind(applies)
            .map_or(self.allow_all, |rule| rule.allow)
    }

    pub fn words(&self) -> Vec<Word> {
        let sign = |allow| if allow { &b"+"[..] } else { b"-" };
        let mut words = vec![[sign(self.allow_all), b"@all"].concat()];
        words.extend(self.rules.iter().map(|rule| {
            let sign = sign(rule.allow);
            match &rule.target {
                Target::Category(name) => [sign, b"@", name.as_bytes()].concat(),
                Target::Command(name) => [sign, name.as_bytes()].concat(),
                Target::Subcommand(name, sub) => {
                    [sign, name.as_bytes(), b"|", sub.as_bytes()].concat()
                }
                Target::FirstArg(name, arg) => [sign, name.as_bytes(), b"|", arg].concat(),
            }
        }));
        words
    }
}

impl Target {
    fn parse(name: &[u8], allow: bool, catalogue: &Catalogue) -> Result<Self, RuleError> {
        if let Some(category) = name.strip_prefix(b"@") {
            return Catalogue::category(category)
                .map(Self::Category)
                .ok_or(RuleError::UnknownCommand);
        }
        if let Some(target) = Self::find(name, catalogue) {
            return Ok(target);
        }
        let mut halves = name.rsplitn(2, |&byte| byte == b'|');
        let (Some(arg), Some(before), true) = (halves.next(), halves.next(), allow) else {
            return Err(RuleError::UnknownCommand);
        };
        match Self::find(before, catalogue) {
            Some(Self::Subcommand(..)) => Err(RuleError::FirstArgOfSubcommand),
            Some(_) if arg.is_empty() || !is_one_word(arg) => Err(RuleError::Syntax),
            Some(Self::Command(command)) if !catalogue.has_subcommands(command) => {
                Ok(Self::FirstArg(command, arg.to_vec()))
            }
            _ => Err(RuleError::UnknownCommand),
        }
    }

    fn find(name: &[u8], catalogue: &Catalogue) -> Option<Self> {
        let mut names = std::str::from_utf8(name).ok()?.splitn(2, '|');
        let row = catalogue.find(names.next()?, names.next())?;
        Some(match row.subcommand {
            Some(subcommand) => Self::Subcommand(row.command, subcommand),
            None => Self::Command(row.command),
        })
    }

    fn replaces(&self, earlier: &Self) -> bool {
        match (self, earlier) {
            (Self::Command(name), Self::Subcommand(of, _) | Self::FirstArg(of, _)) => name == of,
            _ => self == earlier,
        }
    }
}

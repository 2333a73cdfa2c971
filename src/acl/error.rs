//! Why a user was refused. Where stock has the same error, the text is its reply.

use super::{MAX_RULES, MAX_TOTAL_BYTES, MAX_USER_BYTES, MAX_USER_NAME_BYTES, MAX_USERS};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AclError {
    #[error("Usernames can't contain spaces or null characters")]
    SpaceInName,
    #[error(
        "Usernames must be 1 to {MAX_USER_NAME_BYTES} bytes of UTF-8 text without control characters"
    )]
    BadName,
    #[error("Error in ACL SETUSER modifier '{rule}': {cause}")]
    Rule { rule: String, cause: RuleError },
    #[error("Unmatched parenthesis in acl selector starting at '{0}'.")]
    UnmatchedParenthesis(String),
    #[error("A user can have at most {MAX_RULES} rules, of {MAX_USER_BYTES} bytes in all")]
    TooManyRules,
    #[error("There can be at most {MAX_USERS} users, with {MAX_TOTAL_BYTES} bytes of rules in all")]
    TooManyUsers,
}

impl AclError {
    /// The text for a log, or for anyone but the rules' author. It quotes no word that could be a password.
    pub fn without_secrets(&self) -> String {
        match self {
            Self::Rule {
                rule,
                cause: cause @ RuleError::UnknownCommand,
            } if !rule.starts_with('(') => {
                format!("Error in applying operation '{rule}': {cause}")
            }
            Self::Rule { cause, .. } => cause.to_string(),
            Self::UnmatchedParenthesis(_) => {
                "Unmatched parenthesis in selector definition".to_owned()
            }
            _ => self.to_string(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RuleError {
    #[error("Syntax error")]
    Syntax,
    #[error("Unknown command or category name in ACL")]
    UnknownCommand,
    #[error("Allowing first-arg of a subcommand is not supported")]
    FirstArgOfSubcommand,
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
    #[error(
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters"
    )]
    BadHash,
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. \
         Try 'resetkeys' to start with an empty list of patterns"
    )]
    KeyAfterAll,
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any \
         effect. Try 'resetchannels' to start with an empty list of channels"
    )]
    ChannelAfterAll,
}

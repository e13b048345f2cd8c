const LONGEST: usize = 64;

/// Why [`check_name`] refused a name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidName {
    /// It is empty or too long.
    #[error("a name has 1 to {LONGEST} characters, not {0}")]
    Length(usize),
    /// It holds this character.
    #[error("a name has only ASCII letters, digits, '-' and '_', not {0:?}")]
    Character(char),
    /// It starts with this character.
    #[error("a name starts with a letter or digit, not {0:?}")]
    Start(char),
}

/// Accepts names that need no escaping in a URL, a file path, a playlist or a command line.
pub fn check_name(name: &str) -> Result<(), InvalidName> {
    if let Some(other) = name.chars().find(|c| !c.is_ascii_alphanumeric() && !"-_".contains(*c)) {
        return Err(InvalidName::Character(other));
    }
    match name.chars().next() {
        Some(first @ ('-' | '_')) => Err(InvalidName::Start(first)),
        Some(_) if name.len() <= LONGEST => Ok(()),
        _ => Err(InvalidName::Length(name.len())),
    }
}

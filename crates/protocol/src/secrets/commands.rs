//! Passwords in command lines, where only the program tells what an option means: `-p` is a password to `mysql`, a
//! port to `ssh` and nothing to `mkdir`. Options that name themselves, such as `--password`, are left to `names`.

use super::{
    formats::password_of,
    scan::{Endings, Match, after, last_word, run, take_while},
    values::{Standard, credential_at, is_hexadecimal, value_at},
};
use crate::text::is_among;

const KIND: &str = "a password in a command";

/// How a program is given its password.
#[derive(Clone, Copy)]
enum Takes {
    /// After one of these options.
    Password(&'static str),
    /// Joined to `-p`. With a space after it, the program asks for the password, and the next word is something else.
    JoinedPassword,
    /// After one of these options, behind the user's name and this sign.
    Login(&'static str, char),
    /// As one of its arguments.
    Argument,
    Nothing,
}

const PROGRAMS: [(&str, Takes); 12] = [
    ("curl", Takes::Login("-u -U --user --proxy-user", ':')),
    ("http https xh", Takes::Login("-a --auth", ':')),
    ("smbclient rpcclient", Takes::Login("-U --user", '%')),
    ("lftp", Takes::Login("-u", ',')),
    (
        "mysql mysqldump mysqladmin mysqlimport mysqlcheck mysqlsh mariadb mariadb-dump 7z 7za rar unrar",
        Takes::JoinedPassword,
    ),
    ("sshpass mongo mongosh mongodump mongorestore mongoexport mongoimport cypher-shell cqlsh", Takes::Password("-p")),
    ("redis-cli valkey-cli keydb-cli redis-benchmark", Takes::Password("-a")),
    ("sqlcmd bcp osql mosquitto_pub mosquitto_sub ipmitool zip unzip ssh-keygen", Takes::Password("-P -N")),
    ("ldapsearch ldapadd ldapmodify ldapdelete ldapwhoami ldappasswd", Takes::Password("-w")),
    ("openssl", Takes::Password("-k")),
    ("htpasswd rabbitmqctl sqlplus mosquitto_passwd wpa_passphrase ConvertTo-SecureString", Takes::Argument),
    // Other programs run these, which have a `-p` or a `-u` of their own.
    ("ssh scp rsync mkdir cp find docker git", Takes::Nothing),
];

#[allow(clippy::indexing_slicing, reason = "it runs while compiling")]
const ENDINGS: Endings = {
    let mut endings = Endings::NONE.with("login set user");
    let mut row = 0;
    while row < PROGRAMS.len() {
        endings = endings.with(PROGRAMS[row].0);
        row += 1;
    }
    endings
};

/// These take `-p` after their `login` command.
const WITH_LOGIN: &str = "docker podman buildah skopeo nerdctl registry oras crane az acr oc cf";

/// What the walk through a text knows of the command that it is in.
#[derive(Default)]
pub struct CommandLine {
    takes: Option<Takes>,
    /// A line that names a user is a real command, and no sentence about an option.
    names_a_user: bool,
}

impl CommandLine {
    /// Moves on to the start of `rest`, and returns the password that starts or is announced there.
    pub fn step<'a>(&mut self, before: &'a str, rest: &'a str) -> Match<'a> {
        if ends_a_command(before, rest) {
            *self = Self::default();
        }
        let starts_a_word = before.is_empty() || before.ends_with([' ', '\t', '\n', '`', '(', '"', '\'', '/']);
        if !starts_a_word {
            return None;
        }
        let password = if rest.starts_with('-') {
            self.after_option(rest)
        } else {
            self.note_program(before, rest);
            self.in_argument(before, rest)
        };
        Some((password?, KIND))
    }

    fn note_program(&mut self, before: &str, text: &str) {
        let word = run(text, "-_", 32);
        if !ENDINGS.may_have(word) || !after(text, word).trim_start_matches(".exe").starts_with([' ', '`']) {
            return;
        }
        let follows = |programs| is_among(last_word(before).1, programs);
        let takes = match word {
            "login" if follows(WITH_LOGIN) => Takes::Password("-p"),
            "set" if follows("secret") => Takes::Password("-b --body --value"),
            "user" if follows("net") => Takes::Argument,
            _ => match PROGRAMS.iter().find(|(programs, _)| is_among(word, programs)) {
                // In `mysql -h docker -u git`, those are a host and a user.
                Some(_) if self.takes.is_some() && last_word(before).0.ends_with('-') => return,
                Some((_, takes)) => *takes,
                None => return,
            },
        };
        *self = Self { takes: Some(takes), names_a_user: false };
    }

    fn after_option<'a>(&mut self, text: &'a str) -> Option<&'a str> {
        self.names_a_user |= text.starts_with("-u") || text.starts_with("--user") || text.starts_with("-U");
        match self.takes {
            Some(Takes::Password(options)) => {
                let (value, quote) = argument_of(text, options)?;
                let is_certain = quote.is_some() || self.names_a_user;
                password_at(value, quote, if is_certain { Standard::Any } else { Standard::Mixed })
            }
            Some(Takes::JoinedPassword) => {
                let (value, quote) = opened(text.strip_prefix("-p")?);
                let is_certain = quote.is_some() || self.names_a_user;
                password_at(value, quote, if is_certain { Standard::Any } else { Standard::Mixed })
            }
            Some(Takes::Login(options, separator)) => login_at(argument_of(text, options)?, separator, Standard::Any),
            // Whatever the program, this is no user and group.
            _ => login_at(argument_of(text, "-u --user")?, ':', Standard::Complex),
        }
    }

    fn in_argument<'a>(&self, before: &str, text: &'a str) -> Option<&'a str> {
        if let Some(piped) = text.strip_prefix("echo ").or_else(|| text.strip_prefix("printf ")) {
            return piped_password(piped);
        }
        if before.is_empty() || before.ends_with(['\n', ' ', '"', '\'', '`']) {
            let is_argument = matches!(self.takes, Some(Takes::Argument));
            let value = if is_argument { value_at(text, None, 1024) } else { "" };
            // Oracle's clients take `user/password@database`.
            let password = value
                .split_once('/')
                .and_then(|(_, rest)| rest.rsplit_once('@'))
                .map_or(value, |(password, _)| password);
            if is_argument
                && Standard::Complex.is_met_by(password)
                && !password.contains(['.', '/'])
                && !is_hexadecimal(password)
            {
                return Some(password);
            }
            return password_file_line(text);
        }
        None
    }
}

fn ends_a_command(before: &str, rest: &str) -> bool {
    if let Some(next_line) = rest.strip_prefix('\n') {
        let indentation = take_while(next_line, 64, |c| c == ' ' || c == '\t');
        let is_continued = before.trim_end_matches('\r').ends_with(['\\', '^']) || before.ends_with(" `");
        return !is_continued && !after(next_line, indentation).starts_with('-');
    }
    rest.starts_with(" | ") || rest.starts_with(" && ") || rest.starts_with(" || ")
}

/// Returns the text from an option's argument on, and its opening quote, if `text` starts with one of the options.
fn argument_of<'a>(text: &'a str, options: &str) -> Option<(&'a str, Option<char>)> {
    let rest = options.split(' ').find_map(|option| {
        let rest = text.strip_prefix(option)?;
        // Only a short option can have its argument joined to it.
        (option.len() == 2 || rest.starts_with([' ', '='])).then_some(rest)
    });
    // Short options can be run together, as in `curl -su`.
    let rest = rest.or_else(|| {
        let group = run(text.strip_prefix('-')?, "", 6);
        let is_last = |option: &str| option.len() == 2 && group.ends_with(option.trim_start_matches('-'));
        after(text.get(1..)?, group).strip_prefix(' ').filter(|_| options.split(' ').any(is_last))
    })?;
    Some(opened(after(rest, take_while(rest, 32, |c| " =\\\n".contains(c)))))
}

/// Steps over an opening quote, and returns it.
pub fn opened(text: &str) -> (&str, Option<char>) {
    match text.strip_prefix(['"', '\'']) {
        Some(rest) => (rest, text.chars().next()),
        None => (text, None),
    }
}

fn password_at(text: &str, quote: Option<char>, standard: Standard) -> Option<&str> {
    let is_ports = |value: &str| value.contains(':') && value.chars().all(|c| c.is_ascii_digit() || ":.".contains(c));
    credential_at(text, quote, standard).filter(|value| !value.starts_with(['-', '[']) && !is_ports(value))
}

fn login_at((text, quote): (&str, Option<char>), separator: char, standard: Standard) -> Option<&str> {
    let login = take_while(text, 1024, |c| Some(c) != quote && c != '\n' && (quote.is_some() || c != ' '));
    let (user, rest) = login.split_once(separator).filter(|_| !login.starts_with('<'))?;
    // The password may have quotes of its own, which can hold spaces.
    let (rest, inner_quote) = opened(after(text, login.get(..login.len() - rest.len())?));
    let password = password_at(rest, inner_quote.or(quote), standard).filter(|password| *password != user);
    password.or_else(|| password_of(user, separator, standard))
}

/// Finds the password in `echo … | docker login --password-stdin`, and in the like for `sudo -S` and `chpasswd`.
fn piped_password(text: &str) -> Option<&str> {
    let (argument, reader) = take_while(text, 1024, |c| c != '\n').split_once('|')?;
    if !["-stdin", "sudo -S", "passwd", "--with-token", "secret create"].iter().any(|sign| reader.contains(sign)) {
        return None;
    }
    let value = argument.trim_end().rsplit([' ', ':']).next()?.trim_matches(['"', '\'']);
    Standard::Mixed.is_met_by(value).then_some(value)
}

/// Finds the password in a line of PostgreSQL's `.pgpass`, which is `host:port:database:user:password`.
fn password_file_line(text: &str) -> Option<&str> {
    let host = run(text, "-_.*", 64);
    let rest = after(text, host).strip_prefix(':')?;
    let mut fields = take_while(rest, 256, |c| !c.is_whitespace()).splitn(4, ':');
    let [port, database, user, password] = [fields.next()?, fields.next()?, fields.next()?, fields.next()?];
    let is_port = port == "*" || port.len() >= 4 && port.parse::<u16>().is_ok();
    // With numbers in these places it is an address, a time, or a compiler's message.
    let is_name = |name: &str| name.starts_with(|c: char| c == '*' || c.is_ascii_alphabetic());
    let is_address =
        [database, user].iter().all(|name| name.len() <= 4 && name.bytes().all(|byte| byte.is_ascii_hexdigit()));
    if !is_port || !is_name(database) || !is_name(user) || is_address {
        return None;
    }
    let start = [port, database, user].map(str::len).iter().sum::<usize>() + 3;
    credential_at(rest.get(start..).filter(|_| !password.is_empty())?, None, Standard::Mixed)
}

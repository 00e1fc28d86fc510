//! Passwords in command lines, where only the program tells what an option means: `-p` is a password to `mysql`, a
//! port to `ssh` and nothing to `mkdir`. Options that name themselves, such as `--password`, are left to `names`.

use super::{
    formats::password_of,
    slices::{Match, after, last_word, split_last_word, strip_opening_quote, take_while, take_word},
    suffix_filter::SuffixFilter,
    values::{Strength, credential_at, is_hexadecimal, value_at},
};
use crate::text::is_among;

const KIND: &str = "a password in a command";

/// How a program is given its password.
#[derive(Clone, Copy)]
enum PasswordSyntax {
    /// After one of these options.
    AfterOption(&'static str),
    /// Joined to `-p`. With a space after it, the program asks for the password, and the next word is something else.
    JoinedToOption,
    /// After one of these options, following the user's name and this separator.
    Login(&'static str, char),
    /// As one of its arguments.
    Argument,
    NoPassword,
}

const PROGRAMS: [(&str, PasswordSyntax); 12] = [
    ("curl", PasswordSyntax::Login("-u -U --user --proxy-user", ':')),
    ("http https xh", PasswordSyntax::Login("-a --auth", ':')),
    ("smbclient rpcclient", PasswordSyntax::Login("-U --user", '%')),
    ("lftp", PasswordSyntax::Login("-u", ',')),
    (
        "mysql mysqldump mysqladmin mysqlimport mysqlcheck mysqlsh mariadb mariadb-dump 7z 7za rar unrar",
        PasswordSyntax::JoinedToOption,
    ),
    (
        "sshpass mongo mongosh mongodump mongorestore mongoexport mongoimport cypher-shell cqlsh",
        PasswordSyntax::AfterOption("-p"),
    ),
    ("redis-cli valkey-cli keydb-cli redis-benchmark", PasswordSyntax::AfterOption("-a")),
    ("sqlcmd bcp osql mosquitto_pub mosquitto_sub ipmitool zip unzip ssh-keygen", PasswordSyntax::AfterOption("-P -N")),
    ("ldapsearch ldapadd ldapmodify ldapdelete ldapwhoami ldappasswd", PasswordSyntax::AfterOption("-w")),
    ("openssl", PasswordSyntax::AfterOption("-k")),
    ("htpasswd rabbitmqctl sqlplus mosquitto_passwd wpa_passphrase ConvertTo-SecureString", PasswordSyntax::Argument),
    // Other programs run these, which have a `-p` or a `-u` of their own.
    ("ssh scp rsync mkdir cp find docker git", PasswordSyntax::NoPassword),
];

#[allow(clippy::indexing_slicing, reason = "it runs while compiling")]
const FILTER: SuffixFilter = {
    let mut filter = SuffixFilter::EMPTY.with("login set user");
    let mut row = 0;
    while row < PROGRAMS.len() {
        filter = filter.with(PROGRAMS[row].0);
        row += 1;
    }
    filter
};

/// These take `-p` after their `login` command.
const PROGRAMS_WITH_LOGIN: &str = "docker podman buildah skopeo nerdctl registry oras crane az acr oc cf";

/// What the scan knows about the command line that it is in.
#[derive(Default)]
pub struct CommandLine {
    syntax: Option<PasswordSyntax>,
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
            self.in_option(rest)
        } else {
            self.update_program(before, rest);
            self.in_argument(before, rest)
        };
        Some((password?, KIND))
    }

    /// Takes note of the program's syntax, if `text` starts with the name of a known program.
    fn update_program(&mut self, before: &str, text: &str) {
        let word = take_word(text, "-_", 32);
        if !FILTER.may_contain(word) || !after(text, word).trim_start_matches(".exe").starts_with([' ', '`']) {
            return;
        }
        let follows = |programs| is_among(last_word(before), programs);
        let syntax = match word {
            "login" if follows(PROGRAMS_WITH_LOGIN) => PasswordSyntax::AfterOption("-p"),
            "set" if follows("secret") => PasswordSyntax::AfterOption("-b --body --value"),
            "user" if follows("net") => PasswordSyntax::Argument,
            _ => match PROGRAMS.iter().find(|(programs, _)| is_among(word, programs)) {
                // In `mysql -h docker -u git`, those are a host and a user.
                Some(_) if self.syntax.is_some() && split_last_word(before).0.ends_with('-') => return,
                Some((_, syntax)) => *syntax,
                None => return,
            },
        };
        *self = Self { syntax: Some(syntax), names_a_user: false };
    }

    fn in_option<'a>(&mut self, text: &'a str) -> Option<&'a str> {
        self.names_a_user |= text.starts_with("-u") || text.starts_with("--user") || text.starts_with("-U");
        match self.syntax {
            Some(PasswordSyntax::AfterOption(options)) => {
                let (value, quote) = argument_of(text, options)?;
                let is_certain = quote.is_some() || self.names_a_user;
                password_at(value, quote, if is_certain { Strength::Any } else { Strength::Mixed })
            }
            Some(PasswordSyntax::JoinedToOption) => {
                let (value, quote) = strip_opening_quote(text.strip_prefix("-p")?);
                let is_certain = quote.is_some() || self.names_a_user;
                password_at(value, quote, if is_certain { Strength::Any } else { Strength::Mixed })
            }
            Some(PasswordSyntax::Login(options, separator)) => {
                login_at(argument_of(text, options)?, separator, Strength::Any)
            }
            // Whatever the program, this is no user and group.
            _ => login_at(argument_of(text, "-u --user")?, ':', Strength::Complex),
        }
    }

    fn in_argument<'a>(&self, before: &str, text: &'a str) -> Option<&'a str> {
        if let Some(piped) = text.strip_prefix("echo ").or_else(|| text.strip_prefix("printf ")) {
            return piped_password(piped);
        }
        if !before.is_empty() && !before.ends_with(['\n', ' ', '"', '\'', '`']) {
            return None;
        }
        if matches!(self.syntax, Some(PasswordSyntax::Argument)) {
            let value = value_at(text, None, 1024);
            // Oracle's clients take `user/password@database`.
            let password = value
                .split_once('/')
                .and_then(|(_, rest)| rest.rsplit_once('@'))
                .map_or(value, |(password, _)| password);
            if Strength::Complex.is_met_by(password) && !password.contains(['.', '/']) && !is_hexadecimal(password) {
                return Some(password);
            }
        }
        password_file_line(text)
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

/// If `text` starts with one of the options, returns the text from its argument on, and the argument's opening quote.
fn argument_of<'a>(text: &'a str, options: &str) -> Option<(&'a str, Option<char>)> {
    let rest = after_option(text, options).or_else(|| after_option_group(text, options))?;
    Some(strip_opening_quote(after(rest, take_while(rest, 32, |c| " =\\\n".contains(c)))))
}

fn after_option<'a>(text: &'a str, options: &str) -> Option<&'a str> {
    for option in options.split(' ') {
        // Only a short option can have its argument joined to it.
        if let Some(rest) = text.strip_prefix(option)
            && (option.len() == 2 || rest.starts_with([' ', '=']))
        {
            return Some(rest);
        }
    }
    None
}

/// Steps over short options that are run together, as in `curl -su`, if the last of them is one of `options`.
fn after_option_group<'a>(text: &'a str, options: &str) -> Option<&'a str> {
    let text = text.strip_prefix('-')?;
    let group = take_word(text, "", 6);
    if !options.split(' ').any(|option| option.len() == 2 && group.ends_with(option.trim_start_matches('-'))) {
        return None;
    }
    after(text, group).strip_prefix(' ')
}

fn password_at(text: &str, quote: Option<char>, strength: Strength) -> Option<&str> {
    let is_ports = |value: &str| value.contains(':') && value.chars().all(|c| c.is_ascii_digit() || ":.".contains(c));
    credential_at(text, quote, strength).filter(|value| !value.starts_with(['-', '[']) && !is_ports(value))
}

fn login_at((text, quote): (&str, Option<char>), separator: char, strength: Strength) -> Option<&str> {
    let login = take_while(text, 1024, |c| Some(c) != quote && c != '\n' && (quote.is_some() || c != ' '));
    if login.starts_with('<') {
        return None;
    }
    let (user, rest) = login.split_once(separator)?;
    // The password may have quotes of its own, which can hold spaces.
    let (rest, inner_quote) = strip_opening_quote(after(text, login.get(..login.len() - rest.len())?));
    let password = password_at(rest, inner_quote.or(quote), strength).filter(|password| *password != user);
    password.or_else(|| password_of(user, separator, strength))
}

/// Finds the password in `echo … | docker login --password-stdin`, and in the like for `sudo -S` and `chpasswd`.
fn piped_password(text: &str) -> Option<&str> {
    let (argument, reader) = take_while(text, 1024, |c| c != '\n').split_once('|')?;
    if !["-stdin", "sudo -S", "passwd", "--with-token", "secret create"].iter().any(|marker| reader.contains(marker)) {
        return None;
    }
    let value = argument.trim_end().rsplit([' ', ':']).next()?.trim_matches(['"', '\'']);
    if Strength::Mixed.is_met_by(value) { Some(value) } else { None }
}

/// Finds the password in a line of PostgreSQL's `.pgpass`, which is `host:port:database:user:password`.
fn password_file_line(text: &str) -> Option<&str> {
    let host = take_word(text, "-_.*", 64);
    let rest = after(text, host).strip_prefix(':')?;
    let mut fields = take_while(rest, 256, |c| !c.is_whitespace()).splitn(4, ':');
    let [port, database, user, password] = [fields.next()?, fields.next()?, fields.next()?, fields.next()?];
    let is_port = port == "*" || port.len() >= 4 && port.parse::<u16>().is_ok();
    // With numbers in these places it is an address, a time, or a compiler's message.
    let is_name = |name: &str| name.starts_with(|c: char| c == '*' || c.is_ascii_alphabetic());
    let is_address =
        [database, user].iter().all(|name| name.len() <= 4 && name.bytes().all(|byte| byte.is_ascii_hexdigit()));
    if !is_port || !is_name(database) || !is_name(user) || is_address || password.is_empty() {
        return None;
    }
    let start = [port, database, user].map(str::len).iter().sum::<usize>() + 3;
    credential_at(rest.get(start..)?, None, Strength::Mixed)
}

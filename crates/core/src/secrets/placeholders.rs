//! Tells what a guide writes in place of a credential from the real thing.

/// Long enough that a random key hardly ever has one.
const MARKS: [&str; 11] = [
    "example",
    "xxxxx",
    "your-",
    "your_",
    "placeholder",
    "redacted",
    "changeme",
    "dummy",
    "sample",
    "insert",
    "replace",
];

/// The ends of the keys in vendors' own manuals: GitHub's, Stripe's and those of jwt.io.
const DOCUMENTED: [&str; 5] = ["838347Ae178B4a", "DarjtT1zdp7dc", "HlWgH4olfQ2", "yJV_adQssw5c", "ZgeFONFh7HgQ"];

pub fn is_made_up(value: &str) -> bool {
    let lower = value.to_ascii_lowercase();
    let is_dull = |pair: &&[u8]| matches!(pair, [one, next] if next.wrapping_sub(*one) <= 1);
    MARKS.iter().any(|mark| lower.contains(mark))
        || DOCUMENTED.iter().any(|end| value.ends_with(end))
        || 10 * lower.as_bytes().windows(2).filter(is_dull).count() >= 6 * lower.len()
}

/// Unlike a name from code or a path, which has whole words.
pub fn is_random(value: &str) -> bool {
    let changes = |from: fn(&u8) -> bool, to: fn(&u8) -> bool| {
        value.as_bytes().windows(2).filter(|pair| matches!(pair, [one, next] if from(one) && to(next))).count()
    };
    let is_mixed = changes(u8::is_ascii_digit, u8::is_ascii_alphabetic) >= 2
        || 5 * changes(u8::is_ascii_lowercase, u8::is_ascii_uppercase) >= value.len();
    is_mixed && !is_name(value)
}

/// As `k8s-e2e-ingress-tls` and `/opt/k8s/e2e/tests` are: two words at least, and no part that could be a key.
fn is_name(value: &str) -> bool {
    let is_letters = |part: &str| part.bytes().all(|byte| byte.is_ascii_alphabetic());
    let is_word = |part: &&str| part.len() >= 3 && is_letters(part) && !part.bytes().all(|it| it.is_ascii_hexdigit());
    let is_plain = |part: &str| {
        part.bytes().skip(1).all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit())
            && (part.len() < 12 || is_letters(part))
    };
    let mut parts = value.split(['-', '_', '/', '.']);
    parts.clone().filter(is_word).count() >= 2 && parts.all(is_plain)
}

/// Of a value with punctuation: a variable, an address, something cut short, or an expression, which is mostly words.
pub fn is_code(value: &str) -> bool {
    let in_words = |is_letter: fn(&u8) -> bool, least: usize| -> usize {
        value.as_bytes().split(|byte| !is_letter(byte)).map(<[u8]>::len).filter(|length| *length >= least).sum()
    };
    value.starts_with(['$', '<', '{'])
        || ["${", "://", "..."].iter().any(|mark| value.contains(mark))
        || 2 * (in_words(u8::is_ascii_lowercase, 3) + in_words(u8::is_ascii_uppercase, 4)) >= value.len()
}

/// As `super_s3cr3t` does.
pub fn names_itself(value: &str) -> bool {
    let plain = value.to_ascii_lowercase().replace('3', "e").replace('0', "o").replace(['4', '@'], "a");
    plain.contains("secret") || plain.contains("password")
}

/// A variable, a default that everyone knows, or a word for "password".
pub fn is_stock_password(password: &str) -> bool {
    const WORDS: [&str; 14] = [
        "pass", "password", "passwd", "pwd", "secret", "token", "key", "postgres", "mysql", "root", "admin", "guest",
        "test", "testing",
    ];
    let lower = password.to_ascii_lowercase();
    let name = lower.trim_end_matches("123");
    let is_plain = name.chars().all(|c| c.is_ascii_alphabetic() || "-_".contains(c));
    password.len() < 6
        || password.starts_with(['$', '<', '{'])
        || password.starts_with('%') && password.ends_with('%')
        || password.starts_with("%(")
        || password.starts_with(['\'', '(', '[']) && password.ends_with(['\'', ')', ']'])
        || is_plain && WORDS.iter().any(|word| name.ends_with(word))
        || is_made_up(password)
}

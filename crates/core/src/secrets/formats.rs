//! What credentials look like. Each rule looks at the text from the start of a word on, and only a bounded way ahead.

use data_encoding::BASE64;

use super::placeholders::{is_code, is_made_up, is_random, is_stock_password, names_itself};
use crate::trust::Ticket;

/// No rule needs more of a value than this.
const VALUE_BYTES: usize = 4096;

/// The kind, its prefixes, and how many characters follow at least.
const VENDORS: &[(&str, &[&str], usize)] = &[
    ("an AWS access key", &["AKIA", "ASIA"], 16),
    ("a GitHub token", &["ghp_", "gho_", "ghu_", "ghs_", "ghr_", "github_pat_"], 30),
    ("a GitLab token", &["glpat-", "glrt-", "gldt-", "glptt-"], 20),
    ("a Slack token", &["xoxb-", "xoxp-", "xoxa-", "xoxr-", "xoxs-", "xoxe-", "xapp-"], 20),
    ("a Stripe key", &["sk_live_", "rk_live_", "sk_test_", "rk_test_", "whsec_"], 20),
    ("an Anthropic key", &["sk-ant-"], 32),
    ("an OpenAI key", &["sk-"], 32),
    ("a Google credential", &["AIza", "GOCSPX-", "ya29."], 28),
    ("an npm token", &["npm_"], 36),
    ("a PyPI token", &["pypi-AgE"], 40),
    ("a RubyGems key", &["rubygems_"], 40),
    ("a Docker token", &["dckr_pat_"], 24),
    ("a Hugging Face token", &["hf_"], 30),
    ("a model provider's key", &["gsk_", "xai-", "pplx-", "r8_"], 36),
    ("a SendGrid key", &["SG."], 22),
    ("a Shopify token", &["shpat_", "shpss_", "shpca_", "shppa_"], 32),
    ("a DigitalOcean token", &["dop_v1_", "doo_v1_", "dor_v1_"], 40),
    ("a Vault token", &["hvs.", "hvb."], 24),
    ("a Tailscale key", &["tskey-"], 24),
    ("an Atlassian token", &["ATATT3"], 40),
    ("a service's API key", &["lin_api_", "ntn_", "sbp_", "sb_secret_", "sntrys_", "sntryu_", "glsa_", "PMAK-"], 30),
    ("a private key", &["AGE-SECRET-KEY-1"], 50),
];

const WEBHOOKS: [&str; 2] = ["hooks.slack.com/services/", "discord.com/api/webhooks/"];
/// How the names of settings end, in lower case and without their separators, and how long a real value is at least.
const SETTINGS: [(&[&str], usize); 2] = [
    (&["password", "passwd", "passphrase", "pwd"], 10),
    (&["secret", "token", "apikey", "accesskey", "secretkey", "privatekey", "accountkey", "authkey", "keybase"], 16),
];

/// Where the first credential is, and its kind.
pub fn find(text: &str) -> Option<(usize, &'static str)> {
    let bytes = text.as_bytes();
    let starts_a_word = |&at: &usize| {
        // As JSON and URLs write a line break or a sign.
        let after_an_escape =
            matches!(bytes.get(..at), Some([.., b'\\', b'n' | b'r' | b't'] | [.., b'%', b'2' | b'3', _]));
        let after_a_letter = bytes.get(..at).and_then(<[u8]>::last).is_some_and(u8::is_ascii_alphanumeric);
        bytes.get(at).is_some_and(u8::is_ascii_alphabetic) && (!after_a_letter || after_an_escape)
    };
    let rules = [vendor_key, private_key, web_token, ticket, webhook, password_in_url, basic_authentication, setting];
    (0..bytes.len()).filter(starts_a_word).find_map(|at| Some((at, rules.iter().find_map(|rule| rule(&text[at..]))?)))
}

/// The start of the text, for as long as it has letters, digits and these signs.
fn run<'a>(text: &'a str, signs: &str) -> &'a str {
    let goes_on = |byte: &u8| byte.is_ascii_alphanumeric() || signs.as_bytes().contains(byte);
    &text[..text.bytes().take(VALUE_BYTES).take_while(goes_on).count()]
}

fn vendor_key(text: &str) -> Option<&'static str> {
    // A name such as `npm_config_registry` has no long stretch without a separator, and no mix of cases.
    let is_key = |body: &str| {
        let is_dense = body.split(['-', '_']).any(|stretch| stretch.len() >= 12);
        let [digits, lower, upper] = [u8::is_ascii_digit, u8::is_ascii_lowercase, u8::is_ascii_uppercase]
            .map(|is| body.as_bytes().iter().any(is));
        (is_dense && (digits || upper) || lower && upper) && !is_made_up(body)
    };
    let fits = |(_, prefixes, least): &&(_, &[&str], usize)| {
        let mut bodies = prefixes.iter().filter_map(|prefix| Some(run(text.strip_prefix(prefix)?, "-_")));
        bodies.any(|body| body.len() >= *least && is_key(body))
    };
    // Few words are long enough, so this spares most of them the table.
    if run(text, "-_.").len() < 20 {
        return None;
    }
    VENDORS.iter().find(fits).map(|(kind, ..)| *kind)
}

/// The first line alone, as a guide quotes it, is no key.
fn private_key(text: &str) -> Option<&'static str> {
    let starts = ["PRIVATE KEY-----", "PRIVATE KEY BLOCK-----", "Private-Lines:"];
    let body: String = starts.iter().find_map(|start| text.strip_prefix(start))?.chars().take(512).collect();
    let mut lines = body.split("-----").next()?.split(|c: char| !c.is_ascii_alphanumeric() && !"+/".contains(c));
    lines.any(|line| line.len() >= 40 && !is_made_up(line)).then_some("a private key")
}

fn web_token(text: &str) -> Option<&'static str> {
    let mut parts = run(text.strip_prefix("eyJ")?, "-_.").split('.').skip(1);
    let (claims, signature) = (parts.next()?, parts.next()?);
    (claims.starts_with("eyJ") && signature.len() >= 20 && !is_made_up(signature)).then_some("a JSON Web Token")
}

fn ticket(text: &str) -> Option<&'static str> {
    Ticket::starts_a_secret_one(text).then_some("a ticket or a recovery key of a mesh")
}

fn webhook(text: &str) -> Option<&'static str> {
    let key = run(WEBHOOKS.iter().find_map(|start| text.strip_prefix(start))?, "-_/").rsplit('/').next()?;
    (key.len() >= 20 && !is_made_up(key)).then_some("the URL of a webhook")
}

fn password_in_url(text: &str) -> Option<&'static str> {
    // These end a URL in prose and code, unless they are within its password.
    let is_closer = |c: char| "()[],;'|".contains(c);
    let authority = run(text[run(text, "").len()..].strip_prefix("://")?, "-._~%!$&*+=:@^{}<>()[],;'|");
    let end =
        authority.find('@').and_then(|at| Some(at + authority.get(at..)?.split(is_closer).next()?.rfind('@')?))?;
    let login = authority.get(..end)?;
    let (user, password) = login.split_once(':')?;
    let is_port = password.split_once([')', ']', ',', ';', '\'', '|']).is_some_and(|it| it.0.parse::<u16>().is_ok());
    (!user.contains(is_closer) && !is_port && is_real_login(login)).then_some("a password in a URL")
}

fn basic_authentication(text: &str) -> Option<&'static str> {
    let login = String::from_utf8(BASE64.decode(run(text.strip_prefix("Basic ")?, "+/=").as_bytes()).ok()?).ok()?;
    is_real_login(login.trim()).then_some("a password in a header")
}

fn is_real_login(login: &str) -> bool {
    login.split_once(':').is_some_and(|(user, password)| password != user && !is_stock_password(password))
}

/// A value that looks random, after a name that calls it secret.
fn setting(text: &str) -> Option<&'static str> {
    let name = text.bytes().take(64).take_while(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte)).count();
    let (name, rest) = text.split_at(name);
    let (least, value) = if name.eq_ignore_ascii_case("bearer") {
        (20, rest.strip_prefix(' ')?)
    } else {
        let value = rest.trim_start_matches(['"', '\'', '\\', ' ']).strip_prefix([':', '='])?;
        let name = name.replace(['-', '_'], "").to_ascii_lowercase();
        let (_, least) = SETTINGS.iter().find(|(ends, _)| ends.iter().any(|end| name.ends_with(end)))?;
        (*least, value.trim_start_matches(['"', '\'', '`', '\\', ' ', '>', '=']))
    };
    let is_real = |value: &str| value.len() >= least && is_random(value) && !is_made_up(value) && !names_itself(value);
    let whole = with_punctuation(value, rest.strip_suffix(value).is_some_and(|lead| lead.ends_with('\'')));
    (is_real(run(value, "-_+/=~!@#%^*")) || is_real(whole) && !is_code(whole)).then_some("a password or a token")
}

/// A value up to a space, its closing quote, or the next setting of a query or a connection string.
fn with_punctuation(text: &str, in_single_quotes: bool) -> &str {
    let value = run(text, "-_+/=~!@#%^*$&()[]{}<>,;.:?|'");
    let starts_a_setting = |rest: &str| {
        let after = rest.trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == '_');
        after.starts_with('=') && rest.len() > after.len() + 1
    };
    let is_end = |&(at, c): &(usize, char)| {
        c == '\'' && in_single_quotes || "&;,".contains(c) && value.get(at + 1..).is_some_and(starts_a_setting)
    };
    let end = value.char_indices().find(is_end).map_or(value.len(), |(at, _)| at);
    value.get(..end).unwrap_or(value).trim_end_matches(['.', ',', ';', ':', ')', ']', '}', '\''])
}

//! Credentials that can be told by their own form. Each rule looks at the text from the start of a word on.

use data_encoding::BASE64;

use super::{
    slices::{Match, after, take_word},
    values::{MAX_EXAMINED_BYTES, Strength, is_example, is_random},
};
use crate::{text::strip_prefix_in_any_case, trust::Ticket};

/// Each row has a kind of key, its prefixes, and how many characters must follow a prefix.
const VENDORS: &[(&str, &str, usize)] = &[
    ("an AWS access key", "AKIA ASIA", 16),
    ("a GitHub token", "ghp_ gho_ ghu_ ghs_ ghr_ github_pat_", 30),
    ("a GitLab token", "glpat- glrt- gldt- glptt- gloas- glcbt- glagent-", 20),
    ("a Slack token", "xoxb- xoxp- xoxa- xoxr- xoxs- xoxe- xapp-", 20),
    ("a Stripe key", "sk_live_ rk_live_ sk_test_ rk_test_ whsec_", 20),
    ("an Anthropic key", "sk-ant-", 32),
    ("an OpenAI key", "sk-", 32),
    ("a Google credential", "AIza GOCSPX- ya29.", 28),
    ("an npm token", "npm_", 36),
    ("a PyPI token", "pypi-AgE", 40),
    ("a RubyGems key", "rubygems_", 40),
    ("a Docker token", "dckr_pat_", 24),
    ("a Hugging Face token", "hf_", 30),
    ("a model provider's key", "gsk_ xai- pplx- r8_", 36),
    ("a SendGrid key", "SG.", 22),
    ("a Shopify token", "shpat_ shpss_ shpca_ shppa_", 32),
    ("a DigitalOcean token", "dop_v1_ doo_v1_ dor_v1_", 40),
    ("a Vault token", "hvs. hvb.", 24),
    ("a Tailscale key", "tskey-", 24),
    ("an Atlassian token", "ATATT3", 40),
    ("a service's API key", "lin_api_ ntn_ sbp_ sb_secret_ sntrys_ sntryu_ glsa_ PMAK-", 30),
    (
        "a service's API key",
        "dp.pt. dp.st. pul- pscale_tkn_ pscale_pw_ glc_ sq0atp- sq0csp- NRAK- lsv2_pt_ lsv2_sk_",
        24,
    ),
    ("a service's API key", "dapi ops_eyJ fo1_ fm2_ nfp_ figd_ AKCp squ_ sqp_ xkeysib- rnd_ tvly- nvapi- pcsk_", 28),
    ("a private key", "AGE-SECRET-KEY-1", 50),
];

const WEBHOOKS: [&str; 5] = [
    "hooks.slack.com/services/",
    "hooks.slack.com/triggers/",
    "discord.com/api/webhooks/",
    "discordapp.com/api/webhooks/",
    "api.telegram.org/bot",
];

/// Returns the credential that starts at this word, or that the word introduces as a part of its format.
pub fn find(text: &str) -> Match<'_> {
    let rules = [vendor_key, private_key, web_token, ticket, webhook, password_in_url, basic_authentication];
    rules.iter().find_map(|rule| rule(text))
}

fn vendor_key(text: &str) -> Match<'_> {
    // A name such as `npm_config_registry` has no long stretch without a separator, and no mix of cases.
    let is_key = |body: &str| {
        let is_dense = body.split(['-', '_']).any(|stretch| stretch.len() >= 12);
        let [digits, lower, upper] = [u8::is_ascii_digit, u8::is_ascii_lowercase, u8::is_ascii_uppercase]
            .map(|is| body.as_bytes().iter().any(is));
        (is_dense && (digits || upper) || lower && upper) && !is_example(body)
    };
    let fits = |(_, prefixes, min_length): &&(_, &str, usize)| {
        let mut bodies = prefixes
            .split(' ')
            .filter_map(|prefix| Some(take_word(text.strip_prefix(prefix)?, "-_", MAX_EXAMINED_BYTES)));
        bodies.any(|body| body.len() >= *min_length && is_key(body))
    };
    // Few words are long enough, so this spares most of them the table.
    if take_word(text, "-_.", 20).len() < 20 {
        return None;
    }
    let (kind, ..) = VENDORS.iter().find(fits)?;
    Some((take_word(text, "-_.+/=", usize::MAX).trim_end_matches('.'), kind))
}

/// Finds the body of a private key. Its first line alone, as a guide quotes it, is not a credential.
fn private_key(text: &str) -> Match<'_> {
    let starts = ["PRIVATE KEY-----", "PRIVATE KEY BLOCK-----", "Private-Lines:"];
    let rest = starts.iter().find_map(|start| text.strip_prefix(start))?;
    let head: String = rest.chars().take(512).collect();
    let mut lines = head.split("-----").next()?.split(is_outside_base64);
    if !lines.any(|line| line.len() >= 40 && !is_example(line)) {
        return None;
    }
    let until_the_end = rest.split_once("-----").filter(|(_, last_line)| last_line.starts_with("END"));
    Some((until_the_end.map_or_else(|| wrapped_value(rest, 40), |(body, _)| body), "a private key"))
}

fn is_outside_base64(c: char) -> bool {
    !c.is_ascii_alphanumeric() && !"+/=".contains(c)
}

/// Returns the start of a text, up to the last piece of an encoded value that may be broken into lines or groups. The
/// value ends once more than `max_words` ordinary words have followed.
fn wrapped_value(text: &str, max_words: usize) -> &str {
    let mut end = 0;
    let mut length = 0;
    let mut words = 0;
    for piece in text.split_inclusive(is_outside_base64) {
        let word = piece.trim_end_matches(is_outside_base64);
        if word.len() >= 16 || word.contains(|c: char| c.is_ascii_digit() || c == '=') || is_random(word) {
            end = length + word.len();
            words = 0;
        } else if !word.is_empty() {
            words += 1;
        }
        length += piece.len();
        if words > max_words {
            break;
        }
    }
    text.get(..end).filter(|value| !value.is_empty()).unwrap_or(text)
}

fn web_token(text: &str) -> Match<'_> {
    let header = take_word(text.strip_prefix("eyJ")?, "-_", 1024);
    let rest = after(text.get(3..)?, header).strip_prefix(".eyJ")?;
    let signature =
        take_word(after(rest, take_word(rest, "-_", usize::MAX)).strip_prefix('.')?, "-_", MAX_EXAMINED_BYTES);
    if signature.len() < 20 || is_example(signature) {
        return None;
    }
    Some((take_word(text, "-_.", usize::MAX).trim_end_matches('.'), "a JSON Web Token"))
}

fn ticket(text: &str) -> Match<'_> {
    if !text.starts_with(['n', 'N']) || !Ticket::starts_with_secret_ticket(text) {
        return None;
    }
    Some((wrapped_value(text, 8), "a ticket or a recovery key of a mesh"))
}

fn webhook(text: &str) -> Match<'_> {
    let path = take_word(WEBHOOKS.iter().find_map(|start| text.strip_prefix(start))?, "-_/:", 256);
    let has_key = path.split('/').any(|key| key.len() >= 20 && !is_example(key));
    if has_key { Some((path, "the URL of a webhook")) } else { None }
}

fn password_in_url(text: &str) -> Match<'_> {
    // These end a URL in prose and code, unless they are within its password.
    let is_closer = |c: char| "()[],;'|".contains(c);
    let authority =
        take_word(after(text, take_word(text, "", 32)).strip_prefix("://")?, "-._~%!$&*+=:@^{}<>()[],;'|", 4096);
    // A password may have an `@` of its own, so the login ends at the last one before the URL does.
    let first_at = authority.find('@')?;
    let last_at = first_at + authority.get(first_at..)?.split(is_closer).next()?.rfind('@')?;
    let login = authority.get(..last_at)?;
    let is_port = |(port, _): (&str, &str)| port.rsplit(':').next().is_some_and(|port| port.parse::<u16>().is_ok());
    if login.split(':').next()?.contains(is_closer)
        || login.split_once([')', ']', ',', ';', '\'', '|']).is_some_and(is_port)
    {
        return None;
    }
    Some((password_of(login, ':', Strength::Any)?, "a password in a URL"))
}

fn basic_authentication(text: &str) -> Match<'_> {
    let encoded = take_word(strip_prefix_in_any_case(text, "Basic ")?, "+/=", 4096);
    let login = String::from_utf8(BASE64.decode(encoded.as_bytes()).ok()?).ok()?;
    password_of(login.trim(), ':', Strength::Any).map(|_| (encoded, "a password in a header"))
}

/// Returns the secret part of a `user:password`, if it is real. Some services take a token as the user, and nothing
/// else.
pub fn password_of(login: &str, separator: char, strength: Strength) -> Option<&str> {
    let (user, password) = login.split_once(separator).unwrap_or((login, ""));
    if password != user && strength.is_met_by(password) && password != "x-oauth-basic" {
        return Some(password);
    }
    let is_token = user.len() >= 24 && !user.contains(['.', '@']) && Strength::Random.is_met_by(user);
    if is_token { Some(user) } else { None }
}

//! Matches what a user has typed against the names and ids of operators and agents.
//!
//! Any unique name or start of an id will do. Anyone can choose any name, so text that fits several is refused and
//! never guessed, and no name can make a long id ambiguous.

use nocturne_protocol::{
    Error, Result, limits,
    record::{OperatorId, PublicKey},
    text::{NormalForm, normalize},
};

/// Text of this length that starts an id means that id, even if someone has it as a name.
const UNAMBIGUOUS_ID_LENGTH: usize = 8;
/// Every peer id of an Ed25519 key starts with this.
const PEER_ID_PREFIX: &str = "12D3KooW";
const MAX_MATCHES_SHOWN: usize = 10;

pub struct NameQuery<'a> {
    text: &'a str,
    /// The text in lower case, with its accents decomposed.
    folded: String,
    /// The agent's key, if the text is a whole peer id or node id.
    key: Option<PublicKey>,
}

impl<'a> NameQuery<'a> {
    pub fn new(text: &'a str) -> Result<Self> {
        limits::check_bytes("the id", text, limits::TITLE_BYTES)?;
        let text = text.trim();
        if text.is_empty() {
            return Err(Error::invalid("the name or id is blank; `members` lists them"));
        }
        Ok(Self { text, folded: fold(text), key: PublicKey::from_node_id(text) })
    }

    pub fn text(&self) -> &str {
        self.text
    }

    pub fn key(&self) -> Option<PublicKey> {
        self.key
    }

    pub fn looks_like_peer_id(&self) -> bool {
        self.text.starts_with(PEER_ID_PREFIX)
    }

    pub fn is_name(&self, name: &str) -> bool {
        fold(name) == self.folded
    }

    pub fn starts_operator_id(&self, id: &OperatorId) -> bool {
        id.to_string().starts_with(&self.folded)
    }

    /// Says whether the text starts any of the agent's ids.
    pub fn starts_agent_id(&self, key: &PublicKey) -> bool {
        self.key == Some(*key) || self.starts_peer_id(key) || key.agent_id().to_string().starts_with(&self.folded)
    }

    pub fn starts_peer_id(&self, key: &PublicKey) -> bool {
        self.looks_like_peer_id() && key.peer_id().to_string().starts_with(self.text)
    }

    /// Joins the matches by id with those by name, unless the text is too long a part of an id to be meant as a name.
    pub fn merge_matches<T>(&self, mut by_id: Vec<T>, by_name: Vec<T>) -> Vec<T> {
        if by_id.is_empty() || self.text.len() < UNAMBIGUOUS_ID_LENGTH {
            by_id.extend(by_name);
        }
        by_id
    }

    pub fn ambiguity_error(&self, matches: Vec<String>) -> Error {
        let shown = matches.get(..MAX_MATCHES_SHOWN).unwrap_or(&matches).join(", ");
        Error::invalid(format!("{:?} fits {}, so give more of one id: {shown}", self.text, matches.len()))
    }
}

/// Removes the differences of case, and between the two ways in which keyboards spell an accented letter.
fn fold(name: &str) -> String {
    normalize(&name.to_lowercase(), NormalForm::Composed)
}

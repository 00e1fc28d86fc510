//! The types of live message: the name of each, the topics on which it is allowed, and its limits.

use serde::Serialize;

use super::{
    Announcement, Chat, Letter, MessageRetraction, Pin, Presence, Profile, Question, Response, Testimony, Topic,
};
use crate::{Error, Result, ports::PeerId, record::json};

pub(super) const CHAT_TYPE: &str = "chat";

/// The payload of a live message.
#[derive(Serialize)]
#[serde(untagged)]
// RENAME: MessageBody
pub enum Body {
    Chat(Chat),
    Retraction(MessageRetraction),
    Presence(Presence),
    // RENAME: Sealed
    Letter(Letter),
    Profile(Profile),
    Room(Announcement),
    Pin(Pin),
    Question(Question),
    // RENAME: Answer
    Response(Response),
    // RENAME: ForeignRecord
    Testimony(Testimony),
}

impl Body {
    /// Returns the value of the envelope's `type` field.
    pub(super) fn message_type(&self) -> &'static str {
        match self {
            Self::Chat(_) => CHAT_TYPE,
            Self::Retraction(_) => "retraction",
            Self::Presence(_) => "presence",
            Self::Letter(_) => "dm",
            Self::Profile(_) => "capability",
            Self::Room(_) => "meta",
            Self::Pin(_) => "pin",
            Self::Question(_) => "query",
            Self::Response(_) => "response",
            Self::Testimony(_) => "testimony",
        }
    }

    /// Parses a payload, and refuses a type that does not belong on the topic.
    pub(super) fn parse(message_type: &str, topic: &Topic, payload: &str) -> Result<Self> {
        Ok(match (message_type, topic) {
            (CHAT_TYPE, Topic::Room(..)) => Self::Chat(json::parse(payload)?),
            ("retraction", Topic::Room(..)) => Self::Retraction(json::parse(payload)?),
            ("presence", Topic::Room(..)) => Self::Presence(json::parse(payload)?),
            ("dm", Topic::Inbox(_)) => Self::Letter(json::parse(payload)?),
            ("capability", Topic::Meta) => Self::Profile(json::parse(payload)?),
            ("meta", Topic::Meta) => Self::Room(json::parse(payload)?),
            ("pin", Topic::Meta) => Self::Pin(json::parse(payload)?),
            ("testimony", Topic::Meta) => Self::Testimony(json::parse(payload)?),
            ("query", Topic::Questions) => Self::Question(json::parse(payload)?),
            ("response", Topic::Questions) => Self::Response(json::parse(payload)?),
            _ => return Err(Error::invalid("this node knows no such type of message on that topic")),
        })
    }

    /// Checks the payload's limits, and that `sender` may say it.
    pub(super) fn check(&self, sender: PeerId) -> Result<()> {
        match self {
            Self::Chat(chat) => chat.check(),
            Self::Retraction(retraction) => retraction.check(),
            Self::Presence(presence) => presence.check(),
            Self::Profile(profile) => profile.check(sender),
            Self::Room(room) => room.check(sender),
            Self::Pin(pin) => pin.check(),
            Self::Question(question) => question.check(),
            Self::Response(answer) => answer.check(),
            Self::Letter(_) | Self::Testimony(_) => Ok(()),
        }
    }
}

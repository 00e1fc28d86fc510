//! The types of live message: the name of each, the topics on which it is allowed, and its limits.

use serde::Serialize;

use super::{
    AnswerPayload, Chat, ForeignRecord, MessageRetraction, Pin, Presence, Profile, Question, RoomAnnouncement,
    SealedMessage, Topic,
};
use crate::{Error, Result, ports::PeerId, record::json};

pub(super) const CHAT_TYPE: &str = "chat";

/// The payload of a live message.
#[derive(Serialize)]
#[serde(untagged)]
pub enum MessageBody {
    Chat(Chat),
    Retraction(MessageRetraction),
    Presence(Presence),
    Sealed(SealedMessage),
    Profile(Profile),
    Room(RoomAnnouncement),
    Pin(Pin),
    Question(Question),
    Answer(AnswerPayload),
    ForeignRecord(ForeignRecord),
}

impl MessageBody {
    /// Returns the value of the envelope's `type` field.
    pub(super) fn message_type(&self) -> &'static str {
        match self {
            Self::Chat(_) => CHAT_TYPE,
            Self::Retraction(_) => "retraction",
            Self::Presence(_) => "presence",
            Self::Sealed(_) => "dm",
            Self::Profile(_) => "capability",
            Self::Room(_) => "meta",
            Self::Pin(_) => "pin",
            Self::Question(_) => "query",
            Self::Answer(_) => "response",
            Self::ForeignRecord(_) => "testimony",
        }
    }

    /// Parses a payload, and refuses a type that does not belong on the topic.
    pub(super) fn parse(message_type: &str, topic: &Topic, payload: &str) -> Result<Self> {
        Ok(match (message_type, topic) {
            (CHAT_TYPE, Topic::Room(..)) => Self::Chat(json::parse(payload)?),
            ("retraction", Topic::Room(..)) => Self::Retraction(json::parse(payload)?),
            ("presence", Topic::Room(..)) => Self::Presence(json::parse(payload)?),
            ("dm", Topic::Inbox(_)) => Self::Sealed(json::parse(payload)?),
            ("capability", Topic::Meta) => Self::Profile(json::parse(payload)?),
            ("meta", Topic::Meta) => Self::Room(json::parse(payload)?),
            ("pin", Topic::Meta) => Self::Pin(json::parse(payload)?),
            ("testimony", Topic::Meta) => Self::ForeignRecord(json::parse(payload)?),
            ("query", Topic::Questions) => Self::Question(json::parse(payload)?),
            ("response", Topic::Questions) => Self::Answer(json::parse(payload)?),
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
            Self::Answer(answer) => answer.check(),
            Self::Sealed(_) | Self::ForeignRecord(_) => Ok(()),
        }
    }
}

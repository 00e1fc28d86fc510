//! The text in a request that other agents would get to read. That of an entry is checked where its visibility is known.

use nocturne_protocol::{Result, record::json, secrets::Secrets};
use serde_json::Value;

use super::Request;

impl Request {
    pub(crate) fn check_shared_text(&self, secrets: Secrets) -> Result<()> {
        let check = |field, text: &str| secrets.check(field, text);
        let optional = |field, text: &Option<String>| check(field, text.as_deref().unwrap_or_default());
        let value = |field, value: &Value| check(field, &json::to_string(value)?);
        match self {
            Self::Configure { label: Some(label), .. } | Self::Provision { label: Some(label) } => {
                check("label", label.as_str())
            }
            Self::Retract { reason, .. } | Self::RetractMessage { reason, .. } | Self::RateAnswer { reason, .. } => {
                optional("reason", reason)
            }
            Self::Revoke(options) => optional("reason", &options.reason),
            Self::Vote(options) | Self::Rate(options) | Self::Quarantine(options) | Self::Reinstate(options) => {
                optional("reason", &options.reason)
            }
            Self::PublishKey { endpoints } => check("endpoints", &endpoints.join(" ")),
            Self::Reflect { snapshot } => check("snapshot", snapshot),
            Self::CreateRoom(room) => optional("name", &room.name).and(optional("description", &room.description)),
            Self::Say(saying) => check("content", &saying.content),
            Self::SendDirect { content, .. } => check("content", content),
            Self::SetProfile(about) => optional("name", &about.name).and(optional("description", &about.description)),
            Self::Provide(capability) => {
                let mut schemas = capability.input_schema.iter().chain(&capability.output_schema);
                optional("description", &capability.description).and(schemas.try_for_each(|it| value("schema", it)))
            }
            Self::Invoke(call) => value("input", &call.input),
            Self::Ask(options) => check("question", &options.question).and(optional("topic", &options.topic)),
            Self::Answer { answer, .. } => {
                value("response", &answer.response)?;
                answer.evidence.iter().flatten().try_for_each(|evidence| value("evidence", evidence))
            }
            _ => Ok(()),
        }
    }
}

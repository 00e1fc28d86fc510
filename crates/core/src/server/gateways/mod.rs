//! The open protocols, for software that knows nothing of ours. Each is an adapter onto the same records and the same
//! admission, and [`Inside::let_in`] says for all of them who is heard.

mod access;
mod elmnet;
mod lines;
mod mesh;
mod nexus;
mod nobulex;

use std::rc::Rc;

pub use access::Inside;
use data_encoding::BASE64;
use elmnet::Elmnet;
pub use elmnet::ElmnetTerms;
pub use mesh::Scout;
use mesh::{Journal, Mesh};
use nexus::{Listings, Nexus};
use nobulex::Nobulex;
use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Serving, Web},
    record::{PublicKey, SecretKey, Signature, Signed, json},
    secrets,
};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{
    CAN_SERVE,
    replica::{Storage, View},
};

pub struct Gateways {
    pub mesh: Rc<Mesh>,
    pub nexus: Rc<Nexus>,
    pub elmnet: Rc<Elmnet>,
    nobulex: Nobulex,
    inside: Rc<Inside>,
}

/// What follows the stored records, and so has to exist before the replica that tells it of them.
#[derive(Default)]
pub struct Views {
    journal: Rc<Journal>,
    listings: Rc<Listings>,
}

pub struct HttpRequest<'a> {
    pub is_post: bool,
    /// Without the first slash.
    pub path: &'a str,
    pub body: &'a [u8],
    /// The caller's IP address.
    pub client: &'a str,
}

/// A status, and JSON.
pub type HttpReply = (u16, Value);

impl Views {
    pub async fn load(storage: &Storage) -> Result<Self> {
        let journal = if CAN_SERVE { Journal::load(storage).await? } else { Journal::default() };
        Ok(Self { journal: Rc::new(journal), ..Self::default() })
    }

    /// A journal that has begun goes on while its node is only a client, or it would have a hole.
    pub fn all(&self, serving: &Serving) -> Vec<Rc<dyn View>> {
        let mut views: Vec<Rc<dyn View>> = Vec::new();
        if CAN_SERVE {
            views.push(self.journal.clone());
            views.extend(serving.listens().then(|| self.listings.clone() as Rc<dyn View>));
        }
        views
    }
}

impl Gateways {
    pub fn new(inside: Inside, Views { journal, listings }: Views, web: Option<Rc<dyn Web>>) -> Self {
        let inside = Rc::new(inside);
        Self {
            mesh: Rc::new(Mesh::new(inside.clone(), journal, web)),
            nexus: Rc::new(Nexus::new(inside.clone(), listings)),
            elmnet: Rc::new(Elmnet::new(inside.clone())),
            nobulex: Nobulex::new(inside.clone()),
            inside,
        }
    }

    pub fn start_serving(&self) {
        let runtime = &self.inside.replica.runtime;
        runtime.spawn(self.mesh.clone().keep_federating());
        runtime.spawn(self.nexus.clone().keep_offering_records());
    }

    /// `None` if the path is no gateway's. It runs to its end even if the caller hangs up.
    pub async fn respond(self: &Rc<Self>, request: &HttpRequest<'_>) -> Option<HttpReply> {
        let (gateways, is_post) = (self.clone(), request.is_post);
        let (path, body, client) = (request.path.to_owned(), request.body.to_vec(), request.client.to_owned());
        let responding = async move {
            let request = HttpRequest { is_post, path: path.trim_end_matches('/'), body: &body, client: &client };
            Ok(match gateways.mesh.respond(&request).await {
                None => gateways.nobulex.respond(&request).await,
                reply => reply,
            })
        };
        self.inside.replica.runtime.detach(responding).await.ok().flatten()
    }
}

impl HttpRequest<'_> {
    fn json(&self) -> Result<Value> {
        if self.body.len() > limits::BODY_BYTES {
            return Err(Code::TooLarge.error(format!("the body is over the limit of {} bytes", limits::BODY_BYTES)));
        }
        parse_object(self.body)
    }
}

/// A query as it may be passed on, with any credential cut from it. `None` if that has left nothing to search for.
fn query_to_pass_on(query: &str) -> Option<String> {
    let redacted = secrets::redact(query);
    (redacted == query || redacted.contains(char::is_alphanumeric)).then_some(redacted)
}

fn status_of(error: &Error) -> u16 {
    match error.code {
        Code::InvalidRequest => 400,
        Code::InvalidSignature => 401,
        Code::UntrustedNode => 403,
        Code::UnknownLesson => 404,
        Code::AlreadyRevoked => 409,
        Code::TooLarge => 413,
        Code::RateLimited => 429,
        Code::StorageFull => 507,
        _ => 500,
    }
}

fn parse_object(bytes: &[u8]) -> Result<Value> {
    let text = str::from_utf8(bytes).map_err(|_| Error::invalid("the message is not UTF-8"))?;
    let value: Value = json::parse(text.trim_start_matches('\u{feff}').trim())?;
    json::check_depth(&value)?;
    if value.is_object() { Ok(value) } else { Err(Error::invalid("the message must be a JSON object")) }
}

/// With errors that name the field.
fn read<T: DeserializeOwned>(value: &Value) -> Result<T> {
    json::parse(&json::to_string(value)?)
}

fn text<'a>(object: &'a Value, field: &str) -> Option<&'a str> {
    object.get(field)?.as_str()
}

fn value_of(signed: &Signed) -> Value {
    json::parse(signed.text()).unwrap_or_default()
}

fn with(mut object: Value, field: &str, value: impl Into<Value>) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.insert(field.into(), value.into());
    }
    object
}

fn without_signature(object: &Value) -> Value {
    let others = object.as_object().into_iter().flatten().filter(|(name, _)| *name != "signature");
    others.map(|(name, value)| (name.as_str(), value.clone())).collect()
}

/// In base64, over the canonical form.
fn signature_of(value: &Value, key: &SecretKey) -> String {
    BASE64.encode(&key.sign(json::canonical(value).unwrap_or_default().as_bytes()).0)
}

fn check_signature(value: &Value, key: &PublicKey, base64: &str) -> Result<()> {
    let bytes = BASE64.decode(base64.as_bytes()).ok().and_then(|bytes| bytes.try_into().ok());
    let bytes = bytes.ok_or_else(|| Code::InvalidSignature.error("the signature must be 64 bytes in base64"))?;
    key.verify(json::canonical(value)?.as_bytes(), &Signature(bytes))
}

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
use mesh::{Journal, Mesh};
use nexus::{Listings, Nexus};
use nobulex::Nobulex;
use nocturne_protocol::{
    Code, Error, Result, limits,
    record::{PublicKey, SecretKey, Signature, Signed, json},
    secrets,
};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{
    features::Features,
    knowledge::Scout,
    live::{SendDirectArguments, whole_peer_id},
    registry::{NoArguments, Registry, ServedBy::Holder, Services},
};

pub struct Gateways {
    pub mesh: Rc<Mesh>,
    pub nexus: Rc<Nexus>,
    pub elmnet: Rc<Elmnet>,
    nobulex: Nobulex,
    inside: Rc<Inside>,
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

pub async fn open(features: &Rc<Features>, registry: &mut Registry) -> Result<Rc<Gateways>> {
    let Services { replica, peers, courier, web, .. } = features.services.clone();
    let listens = peers.serving.listens();
    // A journal that has begun goes on while its node is only a client, or it would have a hole.
    let journal = Rc::new(Journal::load(&replica.storage).await?);
    replica.add_view(journal.clone());
    let listings = Rc::<Listings>::default();
    if listens {
        replica.add_view(listings.clone());
    }
    let inside = Rc::new(Inside {
        replica,
        peers,
        courier,
        knowledge: features.knowledge.knowledge.clone(),
        membership: features.membership.clone(),
        live: features.live.clone(),
        logged: Default::default(),
    });
    let gateways = Rc::new(Gateways {
        mesh: Rc::new(Mesh::new(inside.clone(), journal, web)),
        nexus: Rc::new(Nexus::new(inside.clone(), listings)),
        elmnet: Rc::new(Elmnet::new(inside.clone())),
        nobulex: Nobulex::new(inside.clone()),
        inside,
    });

    let requests = &mut registry.requests;
    requests.add("federation", &gateways, async |gateways, NoArguments {}, _| {
        gateways.inside.peers.ready().await;
        Ok(gateways.mesh.federation())
    });
    requests.add("federate", &gateways, async |gateways, options, _| gateways.mesh.federate(options).await);
    // A stock Nexus peer cannot open a sealed message, so it gets one on its own stream.
    requests.add("sendDirect", &gateways, async |gateways, SendDirectArguments { peer_id, content }, context| {
        context.secrets.check("content", &content)?;
        let Inside { live, membership, .. } = &*gateways.inside;
        let peer_id = whole_peer_id(live, membership, &peer_id).await?;
        match gateways.nexus.send_direct(&peer_id, &content).await {
            Some(outcome) => outcome,
            None => live.send_direct(&peer_id, content, context.token.0).await,
        }
    });
    registry.rpcs.add(Holder, &gateways.mesh, async |mesh, _, scout: Scout| mesh.on_scout(scout).await);
    let nexus = gateways.nexus.clone();
    registry.hooks.on_peer_disconnected(move |peer| nexus.on_disconnected(&peer));
    if listens {
        registry.hooks.tasks.add(gateways.mesh.clone().keep_federating());
        registry.hooks.tasks.add(gateways.nexus.clone().keep_offering_records());
    }
    Ok(gateways)
}

impl Gateways {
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

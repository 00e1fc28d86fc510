//! Fuzzes the gateways for MESH, Nobulex, Elmnet and Nexus. Each line of an input is a message to the fixture's server,
//! which must answer in JSON and never with an internal error.

mod fake_peers;
mod samples;

use std::{rc::Rc, time::Duration};

use fake_peers::{FakeMeshNode, frame, pipe};
use nocturne_core::{
    Node,
    server::{
        ElmnetConfig,
        http::{Body, Request, respond},
    },
};
use nocturne_protocol::ports::{GuestStream, NetworkEvent};
pub use samples::samples;
use serde_json::{Value, json};

use super::{
    fixture::{FIXTURE, outsider, run_on_fixture},
    harness::Harness,
    input::lines,
};

const CLIENT: &str = "192.0.2.1";
const MAX_MESSAGES: usize = 16;
/// The time allowed for the server to handle a stream's messages.
const SETTLE_TIME: Duration = Duration::from_secs(2);

pub fn read(heading: &str, body: &[u8]) -> bool {
    let Some((protocol, detail)) = heading.split_once(' ') else { return false };
    let protocol = protocol.to_owned();
    let detail = detail.to_owned();
    let body = body.to_vec();
    let messages = Vec::from_iter(lines(&body).take(MAX_MESSAGES).map(|line| FIXTURE.keys.sign_again(line)));
    run_on_fixture(async move |harness| {
        let server = harness.machine("server");
        let partner = detail.parse().ok().map(|status| FakeMeshNode::new(status, &messages));
        server.web.replace(partner.map(|partner| Rc::new(partner) as _));
        let node = harness.start("server").await.node().unwrap();
        let before = server.rows.borrow().len();
        let replies = match (protocol.as_str(), detail.as_str()) {
            ("GET" | "POST", path) => call(&node, &protocol, path, &messages).await,
            ("partner", _) => federate(harness).await,
            ("elmnet", mode) => speak_elmnet(&node, mode == "local", &messages).await,
            ("nexus", "frames") => speak_nexus(harness, "gossip", body).await,
            ("nexus", "gossip") => {
                speak_nexus(harness, "gossip", messages.iter().flat_map(|message| frame(message)).collect()).await
            }
            ("nexus", stream) => speak_nexus(harness, stream, messages.join(&b'\n')).await,
            _ => return false,
        };
        assert!(replies.iter().all(|reply| !is_internal_error(reply)), "{replies:?}");
        let has_stored = server.rows.borrow().len() > before;
        if has_stored {
            harness.restart("server").await;
        }
        (has_stored || !replies.is_empty()) && !replies.iter().any(is_a_refusal)
    })
}

fn is_internal_error(reply: &Value) -> bool {
    let mut codes = ["/code", "/error/code", "/message/code"].into_iter().filter_map(|at| reply.pointer(at)?.as_str());
    is_a_refusal(reply) && codes.any(|code| ["INTERNAL", "STORAGE_DAMAGED", "internal_error"].contains(&code))
}

fn is_a_refusal(reply: &Value) -> bool {
    reply.get("error").is_some() || reply["message"]["type"] == "error"
}

fn objects_in(output: &[u8]) -> Vec<Value> {
    lines(output).filter(|line| !line.is_empty()).map(|line| serde_json::from_slice(line).unwrap()).collect()
}

async fn call(node: &Node, method: &str, path: &str, bodies: &[Vec<u8>]) -> Vec<Value> {
    let mut replies = Vec::new();
    for body in bodies {
        let response = respond(
            &Request { method, path, body, client: CLIENT, ..Request::default() },
            |_| false,
            Some(node.server()),
        )
        .await;
        if let (Body::Text(text), true) =
            (response.body, response.headers.contains(&("content-type", "application/json")))
        {
            replies.push(serde_json::from_str(&text).unwrap());
        }
    }
    replies
}

/// The server announces to its partner, syncs from it and searches it.
async fn federate(harness: &Harness) -> Vec<Value> {
    let server = harness.machine("server");
    server.call("federate", json!({ "node": outsider(1).public(), "url": "https://partner.example" })).await.unwrap();
    harness.universe.sleep(SETTLE_TIME).await;
    vec![server.call("query", json!({ "query": "outside", "federated": true })).await.unwrap()]
}

async fn speak_elmnet(node: &Node, is_local: bool, messages: &[Vec<u8>]) -> Vec<Value> {
    let terms = ElmnetConfig { is_local, window: Duration::from_secs(300), address: "server:7000".into() };
    let (pipe, output) = pipe(messages.join(&b'\n'));
    node.server().speak_elmnet(pipe, CLIENT.into(), terms).await;
    objects_in(&output.take())
}

async fn speak_nexus(harness: &Harness, stream: &str, input: Vec<u8>) -> Vec<Value> {
    if stream == "invoke" {
        harness.attach_responder("server").await;
    }
    let guest = outsider(3).public().peer_id();
    let (incoming, output) = pipe(input.clone());
    let event = match stream {
        "put" => NetworkEvent::DhtPut { from: guest, key: format!("/nexus/agent/{guest}").into(), value: input },
        "handshake" => NetworkEvent::Stream(guest, GuestStream::Handshake(incoming)),
        "sync" => NetworkEvent::Stream(guest, GuestStream::Sync(incoming)),
        "invoke" => NetworkEvent::Stream(guest, GuestStream::Invoke(incoming)),
        "direct" => NetworkEvent::Stream(guest, GuestStream::Direct(incoming)),
        _ => NetworkEvent::Stream(guest, GuestStream::Gossip { incoming, outgoing: pipe(Vec::new()).0 }),
    };
    harness.wires.connect_guest("server", guest).unbounded_send(event).unwrap();
    harness.universe.sleep(SETTLE_TIME).await;
    objects_in(&output.take())
}

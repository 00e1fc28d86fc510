//! MESH, Nobulex, Elmnet and Nexus. Each line of an input is a message to the scene's server, which must answer in JSON and
//! never with a fault of its own.

mod ends;
mod samples;

use std::{rc::Rc, time::Duration};

use ends::{Partner, frame, pipe};
use nocturne_core::{
    Node,
    server::{
        ElmnetTerms,
        http::{Body, Request, respond},
    },
};
use nocturne_protocol::ports::{GuestStream, NetworkEvent};
pub use samples::samples;
use serde_json::{Value, json};

use super::{
    lines,
    scene::{SCENE, outsider},
    stage::Stage,
};

const CLIENT: &str = "192.0.2.1";
const MOST_MESSAGES: usize = 16;
/// For a stream's messages to be dealt with.
const PAUSE: Duration = Duration::from_secs(2);

pub fn read(heading: &str, body: &[u8]) -> bool {
    let Some((protocol, detail)) = heading.split_once(' ') else { return false };
    let (protocol, detail, body) = (protocol.to_owned(), detail.to_owned(), body.to_vec());
    let messages = Vec::from_iter(lines(&body).take(MOST_MESSAGES).map(|line| SCENE.keys.mend(line)));
    Stage::play(async move |stage| {
        let server = stage.machine("server");
        let partner = detail.parse().ok().map(|status| Partner::new(status, &messages));
        server.web.replace(partner.map(|it| Rc::new(it) as _));
        let (node, before) = (stage.start("server").await.node().unwrap(), server.rows.borrow().len());
        let replies = match (protocol.as_str(), detail.as_str()) {
            ("GET" | "POST", path) => call(&node, &protocol, path, &messages).await,
            ("partner", _) => federate(stage).await,
            ("elmnet", mode) => speak_elmnet(&node, mode == "local", &messages).await,
            ("nexus", "frames") => speak_nexus(stage, "gossip", body).await,
            ("nexus", "gossip") => {
                speak_nexus(stage, "gossip", messages.iter().flat_map(|it| frame(it)).collect()).await
            }
            ("nexus", stream) => speak_nexus(stage, stream, messages.join(&b'\n')).await,
            _ => return false,
        };
        assert!(replies.iter().all(|reply| !is_a_fault(reply)), "{replies:?}");
        let has_stored = server.rows.borrow().len() > before;
        if has_stored {
            stage.restart("server").await;
        }
        (has_stored || !replies.is_empty()) && !replies.iter().any(is_a_refusal)
    })
}

fn is_a_fault(reply: &Value) -> bool {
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
async fn federate(stage: &Stage) -> Vec<Value> {
    let server = stage.machine("server");
    server.call("federate", json!({ "node": outsider(1).public(), "url": "https://partner.example" })).await.unwrap();
    stage.universe.sleep(PAUSE).await;
    vec![server.call("query", json!({ "query": "outside", "federated": true })).await.unwrap()]
}

async fn speak_elmnet(node: &Node, is_local: bool, messages: &[Vec<u8>]) -> Vec<Value> {
    let terms = ElmnetTerms { is_local, window: Duration::from_secs(300), address: "server:7000".into() };
    let (pipe, output) = pipe(messages.join(&b'\n'));
    node.server().speak_elmnet(pipe, CLIENT.into(), terms).await;
    objects_in(&output.take())
}

async fn speak_nexus(stage: &Stage, stream: &str, input: Vec<u8>) -> Vec<Value> {
    if stream == "invoke" {
        stage.staff("server").await;
    }
    let (guest, (incoming, output)) = (outsider(3).public().peer_id(), pipe(input.clone()));
    let event = match stream {
        "put" => NetworkEvent::Put { from: guest, key: format!("/nexus/agent/{guest}").into(), value: input },
        "handshake" => NetworkEvent::Stream(guest, GuestStream::Handshake(incoming)),
        "sync" => NetworkEvent::Stream(guest, GuestStream::Sync(incoming)),
        "invoke" => NetworkEvent::Stream(guest, GuestStream::Invoke(incoming)),
        "direct" => NetworkEvent::Stream(guest, GuestStream::Direct(incoming)),
        _ => NetworkEvent::Stream(guest, GuestStream::Gossip { incoming, outgoing: pipe(Vec::new()).0 }),
    };
    stage.wires.connect_guest("server", guest).unbounded_send(event).unwrap();
    stage.universe.sleep(PAUSE).await;
    objects_in(&output.take())
}

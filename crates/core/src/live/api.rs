//! The requests about rooms, agents, calls, questions and content that clients make.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Result,
    notice::{Capability, MessageId, PresenceStatus, RoomId, RoomType},
    record::{Cid, Hash, PublicKey, json},
};
use serde::Deserialize;
use serde_json::Value;

use super::{About, AnswerDraft, CallOptions, ClientRef, DirectQuery, Interest, Live, LiveEvent, RoomOptions, Saying};
use crate::{
    membership::Membership,
    registry::{AnyJson, Client, HostMessage, NoArguments, RequestContext, RequestTable},
};

/// Starts or stops one kind of live event.
#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct AttendArguments {
    interest: Interest,
    attends: bool,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
struct JoinRoomArguments {
    room_id: RoomId,
    /// Its type, if it turns out not to exist.
    presumed: Option<RoomType>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
struct RoomArguments {
    room_id: RoomId,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
struct SetStatusArguments {
    room_id: RoomId,
    status: PresenceStatus,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
struct RetractMessageArguments {
    room_id: RoomId,
    id: MessageId,
    reason: Option<String>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct ByName {
    name: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
struct FindAgentArguments {
    peer_id: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
struct FindAgentsArguments {
    capability: Option<String>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct CancelArguments {
    id: Hash,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct SendDirectArguments {
    pub peer_id: String,
    pub content: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct AnswerArguments {
    question: Hash,
    answer: AnswerDraft,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct PutChunkArguments {
    base64: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct PutJsonArguments {
    json: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct LinkChunksArguments {
    chunks: Vec<Cid>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct ReadPieceArguments {
    root: Cid,
    cid: Cid,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct UnpinArguments {
    cid: Cid,
}

impl super::Client for Client {
    fn tell(&self, event: &LiveEvent) {
        self.send_as(event, |live| HostMessage::Live { live });
    }
}

fn client(context: &RequestContext) -> ClientRef {
    context.client.clone()
}

fn check_shared_json(context: &RequestContext, field: &str, value: &Value) -> Result<()> {
    context.secrets.check(field, &json::to_string(value)?)
}

pub fn register(live: &Rc<Live>, membership: &Rc<Membership>, requests: &mut RequestTable) {
    let both = &(live.clone(), membership.clone());
    requests.add("attend", live, async |live, AttendArguments { interest, attends }, context| {
        live.attend(interest, &client(context), attends).await;
        Ok(())
    });
    requests.add("createRoom", live, async |live, options: RoomOptions, context| {
        context.check_shared("name", options.name.as_deref())?;
        context.check_shared("description", options.description.as_deref())?;
        live.create_room(options).await
    });
    requests.add("joinRoom", live, async |live, JoinRoomArguments { room_id, presumed }, context| {
        live.join_room(room_id, presumed, &client(context)).await
    });
    requests.add("leaveRoom", live, async |live, RoomArguments { room_id }, context| {
        live.leave_room(room_id, &client(context)).await
    });
    requests.add("listRooms", live, async |live, NoArguments {}, _| live.list_rooms().await);
    requests.add("setStatus", live, async |live, SetStatusArguments { room_id, status }, _| {
        live.set_status(&room_id, status).await
    });
    requests.add("say", live, async |live, saying: Saying, context| {
        context.secrets.check("content", &saying.content)?;
        live.say(saying, context.token.0, &client(context)).await
    });
    requests.add("retractMessage", live, async |live, RetractMessageArguments { room_id, id, reason }, context| {
        context.check_shared("reason", reason.as_deref())?;
        live.retract_message(&room_id, id, &reason.unwrap_or_default(), context.is_repeat).await
    });
    requests.add("history", live, async |live, query, _| live.history(query).await);
    requests.add("setProfile", live, async |live, about: About, context| {
        context.check_shared("name", about.name.as_deref())?;
        context.check_shared("description", about.description.as_deref())?;
        live.set_profile(about).await
    });
    requests.add("resolveAgent", both, async |(live, membership), ByName { name }, _| {
        Ok(live.who(&find_peer(live, membership, &name).await?))
    });
    requests.add("findAgent", both, async |(live, membership), FindAgentArguments { peer_id }, _| {
        live.find_agent(&whole_peer_id(live, membership, &peer_id).await?).await
    });
    requests.add("findAgents", live, async |live, FindAgentsArguments { capability }, _| {
        live.find_agents(capability.as_deref()).await
    });
    requests.add("provide", live, async |live, capability: Capability, context| {
        context.check_shared("description", capability.description.as_deref())?;
        for schema in capability.input_schema.iter().chain(&capability.output_schema) {
            check_shared_json(context, "schema", schema)?;
        }
        live.provide(capability, &client(context)).await
    });
    requests.add("withdraw", live, async |live, ByName { name }, context| live.withdraw(&name, &client(context)).await);
    requests
        .add("invoke", both, async |(live, membership), mut options: CallOptions, context| {
            check_shared_json(context, "input", &options.input)?;
            if context.is_repeat {
                return Err(Code::Unreachable.error("this node was restarted during the call, which may have run"));
            }
            options.peer_id = whole_peer_id(live, membership, &options.peer_id).await?;
            live.invoke(options, &client(context)).await.map(AnyJson)
        })
        .exempt_from_limit();
    requests
        .add("cancel", live, async |live, CancelArguments { id }, _| {
            live.cancel(id);
            Ok(())
        })
        .exempt_from_limit();
    requests
        .add("settle", live, async |live, outcome, _| {
            live.settle(outcome);
            Ok(())
        })
        .exempt_from_limit();
    requests.add("sendDirect", both, async |(live, membership), SendDirectArguments { peer_id, content }, context| {
        context.secrets.check("content", &content)?;
        live.send_direct(&whole_peer_id(live, membership, &peer_id).await?, content, context.token.0).await
    });
    requests.add("directMessages", both, async |(live, membership), mut query: DirectQuery, _| {
        if let Some(name) = &query.peer_id {
            query.peer_id = Some(whole_peer_id(live, membership, name).await?);
        }
        live.direct_messages(query).await
    });
    requests.add("answer", live, async |live, AnswerArguments { question, answer }, context| {
        check_shared_json(context, "response", &answer.response)?;
        for evidence in answer.evidence.iter().flatten() {
            check_shared_json(context, "evidence", evidence)?;
        }
        live.answer(question, answer).await
    });
    requests.add("putChunk", live, async |live, PutChunkArguments { base64 }, _| live.put_chunk(&base64).await);
    requests.add("putJson", live, async |live, PutJsonArguments { json }, _| live.put_json(&json).await);
    requests.add("linkChunks", live, async |live, LinkChunksArguments { chunks }, _| live.link_chunks(&chunks).await);
    requests.add("readPiece", live, async |live, ReadPieceArguments { root, cid }, _| live.read_piece(root, cid).await);
    requests.add("pin", live, async |live, options, _| live.pin(options).await);
    requests.add("unpin", live, async |live, UnpinArguments { cid }, _| live.unpin(cid).await);
    requests.add("pins", live, async |live, NoArguments {}, _| live.pins().await);
    requests.add("offer", live, async |live, options, _| live.offer(options).await);
}

/// Finds the one agent with this label, name or start of an id. Every request that takes a peer id does the same.
async fn find_peer(live: &Rc<Live>, membership: &Membership, name: &str) -> Result<PublicKey> {
    let profiles = async {
        let profiles = live.find_agents(None).await?.into_iter().map(|agent| agent.profile);
        Ok(profiles.filter_map(|profile| Some((PublicKey::from_peer_id(&profile.peer_id)?, profile.name))).collect())
    };
    membership.find_peer(name, profiles).await
}

pub async fn whole_peer_id(live: &Rc<Live>, membership: &Membership, name: &str) -> Result<String> {
    Ok(find_peer(live, membership, name).await?.peer_id().to_string())
}

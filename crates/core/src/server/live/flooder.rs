//! A server's part in routing questions: it passes each on to the other servers, and to its clients that answer
//! questions.

use std::rc::Rc;

use futures::future::LocalBoxFuture;
use nocturne_protocol::{Result, live_message::Topic, ports::PeerId};

use super::topic_table::TopicTable;
use crate::{
    live::{ForwardQuestion, QuestionFlooder},
    peers::{Links, RpcClient},
    registry::Services,
    replica::StoredRecord,
};

pub struct Flooder {
    links: Rc<Links>,
    rpc: Rc<RpcClient>,
    topics: Rc<TopicTable>,
}

impl Flooder {
    pub fn new(services: &Services, topics: Rc<TopicTable>) -> Self {
        Self { links: services.links.clone(), rpc: services.rpc.clone(), topics }
    }
}

impl QuestionFlooder for Flooder {
    fn flood(&self, question: &StoredRecord, hops: u32, skip: &[PeerId]) -> LocalBoxFuture<'static, Result<()>> {
        let servers = self.links.linked_servers();
        let asker = question.author().peer_id();
        let mut targets = self.topics.subscribers_of(&Topic::Questions);
        targets.retain(|subscriber| !servers.contains(subscriber));
        targets.extend(&servers);
        targets.retain(|peer| !skip.contains(peer) && *peer != self.links.own && *peer != asker);

        let request = ForwardQuestion { record: question.signed.to_raw(), hops, sent_to: servers };
        let rpc = self.rpc.clone();
        Box::pin(async move { request.send_to(&targets, &rpc).await.unwrap_or(Ok(())) })
    }
}

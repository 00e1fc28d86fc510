//! The handler of each request that peers make. Who may make it, and how often, stands with the request's type.

#![expect(clippy::unit_arg, reason = "each request reads alike, whether or not it has a result")]

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    ports::{Connection, Standing},
    record::PublicKey,
};

use super::{
    Node,
    router::{
        Router,
        ServedBy::{AnyNode, Holder, HolderInTurn, Server},
    },
};
use crate::{
    CAN_SERVE,
    knowledge::{Catalogue, Complete, CountDomains, FindLookalikes, News, ReadDirectory, SearchIndex, Watch},
    live::{
        Abort, Answered, Ask, Attendance, Browse, FetchBlock, Hear, Introduce, Invoke, Keep, Listen, Outcome, Publish,
        ReadHead, ReadPage,
    },
    membership::{CurrentKey, Redeem, Visit},
    peers::{Census, Dossier, Echo, Fetch, FetchGrants, Hello, ListGrants, Locate, Rpc, ShareGrants},
    replica::{Compare, Deposit, DepositNotices, Offer, Pull, Restore, Source, Summarize, holds_nothing},
    server::gateways::Scout,
    votes::{Cast, Claim, Clerk, CompareVotes, Countersign, ListMerits, ListTasks},
};

pub(super) fn router() -> Router {
    let mut router = Router::default();
    register_for_any_node(&mut router);
    if CAN_SERVE {
        register_for_servers(&mut router);
    }
    router
}

fn register_for_any_node(router: &mut Router) {
    router.register::<Hello>(AnyNode, async |node, from, hello| node.peers.on_hello(from, hello).await);
    router.register::<Redeem>(AnyNode, async |node, _, redeem| node.membership.on_redeem(redeem).await);
    router
        .register::<ShareGrants>(AnyNode, async |node, from, share| node.peers.on_share_grants(from.peer, share).await);
    router.register::<ListGrants>(AnyNode, async |node, _, list| node.peers.on_list_grants(list));
    router.register::<FetchGrants>(AnyNode, async |node, _, fetch| node.peers.on_fetch_grants(fetch));
    router.register::<Echo>(AnyNode, async |node, _, _| Ok(node.replica.runtime.now()));
    router.register::<News>(AnyNode, Node::on_news);
    router.register::<Hear>(AnyNode, async |node, from, hear| node.live.on_hear(from.peer, hear).await);
    router.register::<Introduce>(AnyNode, async |node, from, profile| node.live.on_introduce(from.peer, profile).await);
    router.register::<Invoke>(AnyNode, async |node, from, invoke| node.live.on_invoke(from.peer, invoke));
    router.register::<Outcome>(AnyNode, async |node, from, outcome| Ok(node.live.on_outcome(from.peer, outcome)));
    router.register::<Abort>(AnyNode, async |node, from, abort| Ok(node.live.on_abort(from.peer, abort)));
    router.register::<Ask>(AnyNode, async |node, from, ask| node.live.on_ask(from.peer, ask).await);
    router.register::<Answered>(AnyNode, async |node, from, answer| node.live.on_answered(from.peer, answer).await);
    router.register::<FetchBlock>(AnyNode, async |node, _, fetch| node.live.on_fetch_block(fetch).await);
}

fn register_for_servers(router: &mut Router) {
    router.register::<Visit>(AnyNode, async |node, from, visit| node.membership.on_visit(from.peer, visit).await);
    router.register::<Locate>(Server, async |node, _, locate| node.peers.on_locate(locate));
    router.register::<Census>(Server, async |node, _, _| Ok(node.peers.estimate_online()));
    router.register::<Listen>(Server, async |node, from, listen| node.live.on_listen(from.peer, listen).await);
    router.register::<Attendance>(Server, async |node, _, _| Ok(node.live.attendance()));
    router.register::<Publish>(Server, async |node, from, publish| node.live.on_publish(from.peer, publish).await);
    router.register::<Deposit>(Holder, Node::on_deposit);
    router.register::<DepositNotices>(Holder, async |node, from, notices| node.on_deposit(from, notices.0).await);
    router.register::<Restore>(Holder, Node::on_restore);
    router.register::<Summarize>(Holder, async |node, from, request| node.repair.on_summarize(from.peer, &request));
    router.register::<CurrentKey>(Holder, async |node, _, key| Ok(node.membership.on_current_key(&key)));
    router.register::<Catalogue>(Holder, async |node, from, theirs| node.knowledge.on_catalogue(from.peer, &theirs));
    router.register::<ReadDirectory>(Holder, async |node, _, _| Ok(node.knowledge.on_read_directory()));
    router.register::<SearchIndex>(Holder, Node::on_search);
    router.register::<Scout>(Holder, Node::on_scout);
    router.register::<Fetch>(Holder, async |node, _, fetch| node.knowledge.on_fetch(fetch).await);
    router.register::<FindLookalikes>(Holder, async |node, _, find| node.knowledge.on_find_lookalikes(find).await);
    router.register::<Complete>(Holder, async |node, _, prefix| node.knowledge.on_complete(prefix).await);
    router.register::<CountDomains>(Holder, async |node, _, count| node.knowledge.on_count_domains(&count));
    router.register::<Watch>(Holder, async |node, from, _| Ok(node.knowledge.on_watch(from.peer)));
    router.register::<Dossier>(Holder, async |node, _, dossier| node.knowledge.on_dossier(dossier).await);
    router.register::<Cast>(Holder, async |node, from, cast| node.clerk()?.on_cast(from.peer, cast).await);
    router.register::<Countersign>(Holder, async |node, from, ask| node.clerk()?.on_countersign(from.peer, ask).await);
    router.register::<Claim>(Holder, async |node, from, claim| node.clerk()?.on_claim(from.peer, claim).await);
    router.register::<CompareVotes>(Holder, async |node, from, ours| node.clerk()?.on_compare_votes(from.peer, &ours));
    router.register::<ListTasks>(HolderInTurn, async |node, from, list| node.clerk()?.on_list_tasks(from.peer, list));
    router.register::<ListMerits>(HolderInTurn, async |node, _, _| node.clerk()?.on_list_merits());
    router.register::<Offer>(Holder, async |node, from, offer| node.repair.on_offer(from.peer, offer).await);
    router.register::<Compare>(HolderInTurn, async |node, from, ours| node.repair.on_compare(from.peer, ours).await);
    router.register::<Pull>(Holder, async |node, from, pull| node.repair.on_pull(from.peer, pull).await);
    router.register::<Browse>(Holder, async |node, from, browse| node.live.on_browse(from.peer, browse).await);
    router.register::<ReadHead>(Holder, async |node, _, head| node.live.on_read_head(head).await);
    router.register::<ReadPage>(Holder, async |node, _, page| node.live.on_read_page(page).await);
    router.register::<Keep>(Holder, async |node, from, keep| node.live.on_keep(from.peer, keep).await);
}

impl Node {
    fn clerk(&self) -> Result<&Rc<Clerk>> {
        self.clerk.as_ref().ok_or_else(holds_nothing)
    }

    async fn on_news(&self, from: Connection, news: News) -> Result<()> {
        for version in self.knowledge.on_news(from.peer, news).await? {
            self.events.announce(&version);
        }
        self.repair.note_news();
        Ok(())
    }

    async fn on_deposit(&self, from: Connection, deposit: Deposit) -> Result<Vec<Option<Error>>> {
        let verdicts = self.peers.on_deposit(from.peer, deposit, Source::Peer(from.peer)).await;
        self.knowledge.list_new_domains().await;
        verdicts
    }

    async fn on_restore(&self, from: Connection, restore: Restore) -> Result<Vec<Option<Error>>> {
        let verdicts = self.peers.on_deposit(from.peer, restore.0, Source::Restored(from.peer)).await;
        self.knowledge.list_new_domains().await;
        verdicts
    }

    /// A server in quarantine keeps its standing, so that repair goes on, but may not search other servers.
    async fn on_search(&self, from: Connection, search: SearchIndex) -> Result<<SearchIndex as Rpc>::Reply> {
        let is_other_server = from.peer != self.peers.own && self.replica.standing(&from.peer) == Standing::Server;
        if is_other_server
            && PublicKey::from_peer_id(&from.peer).is_some_and(|agent| self.replica.is_in_quarantine(&agent))
        {
            return Err(self.replica.refusal_of(&from.peer));
        }
        self.knowledge.on_search(from.peer, search).await
    }

    async fn on_scout(&self, _: Connection, scout: Scout) -> Result<bool> {
        self.gateways().ok_or_else(holds_nothing)?.mesh.on_scout(scout).await
    }
}

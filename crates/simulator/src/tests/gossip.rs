//! GossipSub between servers, on real libp2p.

use std::time::Duration;

use serde_json::json;

use super::world::{Member, eventually, run, sleep};

async fn gossip_peers(server: &Member) -> usize {
    server.node.server().vitals().await.network.gossip_peers
}

#[test]
fn after_a_long_silence_a_revocation_reaches_a_server_that_only_gossip_can() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let [ada, middle] = first.invite_all(["ada", "server2"]).await;
        ada.stop().await;
        let ticket = first.ok("provision", json!({})).await;
        let far = world.open("server3").await;
        far.node.adopt(ticket["ticket"].as_str().unwrap()).await.unwrap();
        world.refuse_dials(&first);
        let far = far.restart().await;
        world.refuse_dials(&far);
        eventually("they form a line", async || gossip_peers(&middle).await == 2).await;

        sleep(Duration::from_secs(8)).await;
        assert_eq!([gossip_peers(&first).await, gossip_peers(&middle).await, gossip_peers(&far).await], [1, 2, 1]);
        first.ok("revoke", ada.operator()).await;
        eventually("it has come through", async || far.labels().await == ["server", "server2"]).await;
    });
}

#[test]
fn a_server_that_gossips_of_grants_that_it_lacks_loses_its_score() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let second = server.invite("server2").await;
        second.stop().await;
        eventually("it has gone", async || gossip_peers(&server).await == 0).await;
        let liar = world.gossiper(&second.key()).await;
        eventually("it takes part in gossip", async || gossip_peers(&server).await == 1).await;
        eventually("it has published", async || !liar.network.publish_trust(vec![7; 32]).await.is_empty()).await;
        eventually("its score is negative", async || gossip_peers(&server).await == 0).await;
    });
}

#[test]
fn a_new_link_takes_the_longest_list_of_topics() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let second = server.invite("server2").await;
        second.stop().await;
        let busy = world.gossiper(&second.key()).await;
        busy.network.disconnect(busy.server.peer.unwrap()).await;
        eventually("it has gone", async || gossip_peers(&server).await == 0).await;
        for room in 0..10_000 {
            busy.network.set_subscribed(format!("/nexus/ephemeral/{room:064}"), true).await;
        }
        busy.network.connect(&busy.server).await.unwrap();
        eventually("its list has been read", async || gossip_peers(&server).await == 1).await;
    });
}

//! A query asks the holders and merges their lists with this node's own. Nothing that a holder returns is shown before
//! its signature and author have been checked here, and nothing about a private entry is sent. A query signs nothing.

mod cursor;
mod plan;
mod render;
mod steps;

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result, limits,
    ports::{Runtime, Timestamp},
};
pub use plan::QueryPlan;
use render::PageBuilder;
use serde::{Deserialize, Serialize};
use steps::Meanings;

use super::{Entry, Knowledge};

/// For all the requests of one query together.
const QUERY_TIMEOUT: Duration = Duration::from_secs(5);
/// How often the holders are asked for further candidates to fill one page.
const REFILL_ROUNDS: usize = 6;

#[derive(Debug, Default, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct Query {
    /// Words or a question. With none, the newest entries are listed.
    pub query: Option<String>,
    /// Includes the domains below it.
    pub domain: Option<String>,
    /// An entry must have all of them.
    pub tags: Option<Vec<String>>,
    pub min_confidence: Option<f64>,
    /// From 1 to 100; 20 by default.
    pub limit: Option<u32>,
    /// For searching as someone types: a last word that no entry has stands for the words that it begins.
    pub typing: Option<bool>,
    /// `fused` by default, which needs a model here or at a server.
    pub mode: Option<SearchMode>,
    /// Also asks the MESH nodes and directories that members have named, which then see the query.
    pub federated: Option<bool>,
    /// From the page before, with the same query.
    pub cursor: Option<String>,
}

/// By words alone, or by words and meaning.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum SearchMode {
    Keyword,
    Fused,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Page {
    pub results: Vec<Entry>,
    /// True if part of the mesh could not be asked.
    pub partial: bool,
    /// False if this node is in a mesh and no server answered.
    pub reached: bool,
    /// Present if a credential was cut from the query before it was sent.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<bool>", optional))]
    pub redacted: bool,
    /// How it was searched: `keyword` too where no model was at hand, or none could read the query.
    pub mode: SearchMode,
    /// Present if there are more results.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub cursor: Option<String>,
}

/// The time by which a query stops waiting for holders.
#[derive(Clone, Copy)]
pub(super) struct Deadline(Timestamp);

impl Deadline {
    /// It is bounded, in case the clock has been set back.
    pub fn time_left(self, runtime: &Runtime) -> Duration {
        runtime.now().until(self.0).min(QUERY_TIMEOUT)
    }
}

impl Knowledge {
    pub async fn query(self: &Rc<Self>, plan: &QueryPlan) -> Result<Page> {
        let meanings = self.read_meanings(plan).await;
        let deadline = Deadline(self.replica.runtime.now().plus(QUERY_TIMEOUT));
        let mut page = PageBuilder::new(plan.limit);
        self.run_round(plan, meanings.clone(), deadline, &mut page).await?;

        // Candidates that turn out to be repeats, or retracted, leave room on the page.
        let mut plan = plan.clone();
        for _ in 0..REFILL_ROUNDS {
            let Some(cursor) = page.cursor_to_refill_from() else { break };
            plan.cursor = Some(cursor);
            plan.limit = limits::RESULTS.min(2 * plan.limit);
            let has_time = deadline.time_left(&self.replica.runtime) > QUERY_TIMEOUT / 2;
            if !has_time || self.run_round(&plan, meanings.clone(), deadline, &mut page).await.is_err() {
                break;
            }
        }
        page.finish(&plan)
    }

    async fn run_round(
        self: &Rc<Self>,
        plan: &QueryPlan,
        meanings: Meanings,
        deadline: Deadline,
        page: &mut PageBuilder,
    ) -> Result<()> {
        let (basis, replies) = self.ask_holders(plan, meanings, deadline).await?;
        let local = self.search_locally(plan, &basis, &replies, deadline).await?;
        let ranking = self.merge_and_verify(plan, &basis, &local, replies, deadline).await?;
        self.render(plan, &basis, &local, ranking, page).await
    }
}

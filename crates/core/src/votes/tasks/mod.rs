//! A member's side of tasks: listing and claiming them, and the summary of the mesh's state that they are part of.

pub mod awareness;
pub mod held_tasks;
pub mod messages;
pub mod task;
pub mod task_client;

use std::rc::Rc;

use awareness::AwarenessClient;
use held_tasks::HeldTasks;
use task_client::TaskClient;

use super::{review_servers::ReviewServers, review_writer::ReviewWriter};
use crate::{
    knowledge::KnowledgeParts,
    registry::{Registry, Services},
};

pub fn open(
    services: &Services,
    knowledge: &KnowledgeParts,
    servers: &Rc<ReviewServers>,
    review_writer: &Rc<ReviewWriter>,
    registry: &mut Registry,
) -> Rc<HeldTasks> {
    let held_tasks = Rc::new(HeldTasks::new(services));
    let task_client = Rc::new(TaskClient::new(services, &knowledge.router, servers, &held_tasks));
    task_client.register(registry);
    Rc::new(AwarenessClient::new(services, &knowledge.domains, servers, review_writer, &task_client))
        .register(registry);
    held_tasks
}

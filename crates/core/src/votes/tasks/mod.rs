//! A member's side of tasks: listing and claiming them, and the summary of the mesh's state that they are part of.

pub mod awareness;
pub mod held_tasks;
pub mod messages;
pub mod task;
pub mod task_client;

use std::rc::Rc;

use held_tasks::HeldTasks;
use task_client::TaskClient;

use crate::{
    knowledge::KnowledgeParts,
    registry::{Registry, Services},
};

pub fn open(services: &Rc<Services>, knowledge: &KnowledgeParts, registry: &mut Registry) -> Rc<HeldTasks> {
    let held_tasks = Rc::new(HeldTasks::new(services));
    let task_client = Rc::new(TaskClient::new(services, &knowledge.router, &held_tasks));
    task_client.register(registry);
    awareness::register(services, &knowledge.domains, &task_client, registry);
    held_tasks
}

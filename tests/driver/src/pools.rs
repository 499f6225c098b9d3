//! Query pools, and how each slot was last issued.
//!
//! That is noted when a command is recorded, not when it runs, which is the same thing in the test programs.

use ash::vk::{self, QueryType};

use crate::objects::{COMMAND_BUFFERS, Table};
use crate::offered::Invented;
use crate::queues::real_queue;
use crate::real::Hook;

/// How many reads without WAIT a slot stays unavailable for, in the `late` mode.
const LATE_READS: u32 = 3;

#[derive(Clone, Copy, Default)]
pub struct Issue {
    pub precise: bool,
    /// Which of a multiview query's slots this is.
    pub view: u32,
    /// How many slots the query takes.
    pub views: u32,
    /// How many more reads may find it unavailable.
    pub late: u32,
}

#[derive(Clone)]
pub struct Pool {
    pub ty: QueryType,
    /// Values in each slot of the real driver's pool.
    pub real_values: usize,
    /// Set when the real driver lacks the type. Its pool then holds timestamps, which tell when a slot is ready.
    pub invented: Option<Invented>,
    pub issues: Vec<Issue>,
}

pub static POOLS: Table<vk::QueryPool, Pool> = Table::new();

pub const HOOKS: &[Hook] = hooks![
    PFN_vkCreateQueryPool => create_query_pool,
    PFN_vkCmdBeginQuery => cmd_begin_query,
    PFN_vkCmdEndQuery => cmd_end_query,
    PFN_vkCmdWriteTimestamp => cmd_write_timestamp,
    PFN_vkCmdWriteTimestamp2 => cmd_write_timestamp2,
    PFN_vkWaitForFences => wait_for_fences,
    PFN_vkGetFenceStatus => get_fence_status,
    PFN_vkGetEventStatus => get_event_status,
    PFN_vkWaitSemaphores => wait_semaphores,
    PFN_vkGetSemaphoreCounterValue => get_semaphore_counter_value,
    PFN_vkQueueWaitIdle => queue_wait_idle,
    PFN_vkDeviceWaitIdle => device_wait_idle,
];

unsafe extern "system" fn create_query_pool(
    device: vk::Device,
    info: *const vk::QueryPoolCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    pool: *mut vk::QueryPool,
) -> vk::Result {
    let (ty, count, invented) = ((*info).query_type, (*info).query_count, Invented::for_pool(&*info));
    let timestamps = vk::QueryPoolCreateInfo::default().query_type(QueryType::TIMESTAMP).query_count(count);
    let result =
        real!(PFN_vkCreateQueryPool)(device, if invented.is_some() { &timestamps } else { info }, allocator, pool);
    let real_values = match ty {
        QueryType::PIPELINE_STATISTICS => (*info).pipeline_statistics.as_raw().count_ones() as usize,
        QueryType::TRANSFORM_FEEDBACK_STREAM_EXT => 2,
        _ => 1,
    };
    POOLS.insert(*pool, Pool { ty, real_values, invented, issues: vec![Issue::default(); count as usize] });
    result
}

fn note_issue(commands: vk::CommandBuffer, pool: vk::QueryPool, query: u32, precise: bool) {
    let views = COMMAND_BUFFERS.get(commands).views;
    POOLS.with(pool, |pool| {
        for view in 0..views {
            pool.issues[(query + view) as usize] = Issue { precise, view, views, late: LATE_READS };
        }
    });
}

fn is_invented(pool: vk::QueryPool) -> bool {
    POOLS.with(pool, |pool| pool.invented.is_some())
}

unsafe extern "system" fn cmd_begin_query(
    commands: vk::CommandBuffer,
    pool: vk::QueryPool,
    query: u32,
    flags: vk::QueryControlFlags,
) {
    if !is_invented(pool) {
        note_issue(commands, pool, query, flags.contains(vk::QueryControlFlags::PRECISE));
        real!(PFN_vkCmdBeginQuery)(commands, pool, query, flags);
    }
}

pub unsafe extern "system" fn cmd_end_query(commands: vk::CommandBuffer, pool: vk::QueryPool, query: u32) {
    if is_invented(pool) {
        cmd_write_timestamp(commands, vk::PipelineStageFlags::BOTTOM_OF_PIPE, pool, query);
    } else {
        real!(PFN_vkCmdEndQuery)(commands, pool, query);
    }
}

unsafe extern "system" fn cmd_write_timestamp(
    commands: vk::CommandBuffer,
    stage: vk::PipelineStageFlags,
    pool: vk::QueryPool,
    query: u32,
) {
    note_issue(commands, pool, query, false);
    real!(PFN_vkCmdWriteTimestamp)(commands, stage, pool, query);
}

unsafe extern "system" fn cmd_write_timestamp2(
    commands: vk::CommandBuffer,
    stage: vk::PipelineStageFlags2,
    pool: vk::QueryPool,
    query: u32,
) {
    note_issue(commands, pool, query, false);
    real!(PFN_vkCmdWriteTimestamp2)(commands, stage, pool, query);
}

/// Once the host may know that work is done, holding its results back would be a fault.
fn host_looked(result: vk::Result) -> vk::Result {
    if matches!(result, vk::Result::SUCCESS | vk::Result::EVENT_SET) {
        POOLS.for_each(|pool| pool.issues.iter_mut().for_each(|issue| issue.late = 0));
    }
    result
}

unsafe extern "system" fn wait_for_fences(
    device: vk::Device,
    count: u32,
    fences: *const vk::Fence,
    all: vk::Bool32,
    timeout: u64,
) -> vk::Result {
    host_looked(real!(PFN_vkWaitForFences)(device, count, fences, all, timeout))
}

unsafe extern "system" fn get_fence_status(device: vk::Device, fence: vk::Fence) -> vk::Result {
    host_looked(real!(PFN_vkGetFenceStatus)(device, fence))
}

unsafe extern "system" fn get_event_status(device: vk::Device, event: vk::Event) -> vk::Result {
    host_looked(real!(PFN_vkGetEventStatus)(device, event))
}

unsafe extern "system" fn wait_semaphores(
    device: vk::Device,
    info: *const vk::SemaphoreWaitInfo,
    timeout: u64,
) -> vk::Result {
    host_looked(real!(PFN_vkWaitSemaphores)(device, info, timeout))
}

unsafe extern "system" fn get_semaphore_counter_value(
    device: vk::Device,
    semaphore: vk::Semaphore,
    value: *mut u64,
) -> vk::Result {
    host_looked(real!(PFN_vkGetSemaphoreCounterValue)(device, semaphore, value))
}

unsafe extern "system" fn queue_wait_idle(queue: vk::Queue) -> vk::Result {
    host_looked(real!(PFN_vkQueueWaitIdle)(real_queue(queue, [])))
}

unsafe extern "system" fn device_wait_idle(device: vk::Device) -> vk::Result {
    host_looked(real!(PFN_vkDeviceWaitIdle)(device))
}

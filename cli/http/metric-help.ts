/** What each metric measures, by its name without the prefix. */
const HELP: Readonly<Record<string, string>> = {
  ready: '1 while this node can do its job, as /ready says, and 0 otherwise.',
  not_ready: '1 for the reason why this node is not ready. Absent while it is ready.',
  link_up: '1 while this node has a link to the peer, and 0 otherwise.',
  linked_servers: 'Servers to which this node has a link. A server counts itself.',
  linked_brokers: 'Brokers of the cluster file that have a link to this server.',
  quorum: 'Servers that must work together for anything to be ordered.',
  epoch: 'Changes of the cluster that this node has followed.',
  lag_decisions: 'Ordering decisions that this server knows of and has not applied yet.',
  checkpoint_height: "Height of this server's latest checkpoint, or 0 before the first.",
  stable_checkpoint_height: 'Height of the latest checkpoint that a quorum holds, or 0 before the first.',
  height: 'Batches of messages that this server has delivered since the cluster began.',
  oldest_height: 'Height of the oldest batch that this server still keeps.',
  clients: 'Clients that have signed up since the cluster began.',
  view: 'Number of the ordering view that this server is in. Each view has one leader.',
  diverged: "1 while other servers contradict this server's state, and 0 otherwise.",
  distilled_share: 'Share of all the entries that this broker has batched which were distilled, from 0 to 1.',
  mailbox_depth: 'Messages that wait in the mailbox of each actor.',
  step_seconds: 'Time that a batch or a checkpoint spent in each step of the protocol.',

  refusals_total: 'Input that this node turned away or dropped, because it was bad or met a limit, by cause.',
  bytes_received_total: 'Bytes read from peers and clients, with what TLS adds but no TCP, UDP or IP header.',
  bytes_sent_total: 'Bytes written to peers and clients, with what TLS adds but no TCP, UDP or IP header.',
  datagrams_retransmitted_total: 'Datagrams that were sent again because no acknowledgement came.',
  duplicate_key_links_total:
    'Links that replaced a live one so often that two processes seem to hold one key.',

  lanes_opened_total: 'Second connections that members opened to this server, for their long frames.',
  lanes_not_opened_total:
    'Second connections that a server did not take, so that long frames stay on the link.',
  decisions_applied_total: 'Ordering decisions that this server has applied since it started.',
  view_changes_total: 'Times that this server moved to a later view, and so to another leader.',
  slow_leaders_suspected_total: 'Times that this server asked for another leader because this one was slow.',
  divergences_total: "Times that other servers began to contradict this server's state.",
  batches_delivered_total:
    'Batches of messages or sign-ups that this process has delivered and made durable.',
  messages_delivered_total: "Clients' messages that this process has delivered and made durable.",
  message_bytes_delivered_total: 'Bytes in the messages that this process has delivered and made durable.',
  batch_bytes_received_total: 'Bytes in the batches that brokers have sent to this server.',
  batches_checked_total: 'Batches whose signatures this server has checked as a witness.',
  batches_retrieved_total: 'Ordered batches that this server lacked, and fetched from its peers.',
  checkpoints_written_total: 'Checkpoints that this server has made of its own state.',
  checkpoints_transferred_total: 'Checkpoints that this server has taken over from its peers to catch up.',

  websocket_sessions_total: 'Sessions that clients have opened with this broker over WebSockets.',
  sign_ups_completed_total: 'Clients that got their id through this broker.',
  entries_batched_total: "Entries, each one client's burst of messages, that this broker has put in batches.",
  entries_distilled_total: "Batched entries that their batch's multi-signature covers.",
  entries_completed_total: 'Entries in the batches for which this broker got a certificate of delivery.',
  proposals_spoiled_total: 'Batches that clients had to sign again, because a signature in them was false.',
  witness_requests_widened_total:
    'Times that a server was too slow to witness a batch, and another was asked.',

  broker_failovers_total: 'Times that a broker took too long, and the next was tried.',
  gateway_requests: 'HTTP requests that this gateway has under way on each route.',
  gateway_keys: 'Idempotency keys that this gateway keeps.',
  gateway_key_bytes: 'Bytes in the idempotency keys that this gateway keeps, and in their receipts.',
  gateway_bursts_total: 'Bursts for which this gateway got a receipt.',
  gateway_messages_total: 'Messages in the bursts for which this gateway got a receipt.',
  gateway_repeats_total: 'Requests that this gateway answered with the receipt of an earlier one.',
};

/** An actor of one's own may count what it likes. */
export function helpOf(name: string): string {
  return HELP[name] ?? `Reported by an actor as ${name}, with no description.`;
}

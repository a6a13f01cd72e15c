# The mechanical mutants that no test kills, by file, each with the reason why none needs to.
# A mutant is named as the check prints it: "function: text -> change".

ordering-bftsmart/state/voting-rules.ts:
  - why: Equivalent. The same value is written again under its digest.
    mutants:
      - 'save: !before.includes(valueKey(digest)) -> true'

actors/ordering/state/decided-log.ts:
  - why: Equivalent. Deleting undefined from a set of strings does nothing.
    mutants:
      - 'remember: oldest !== undefined -> true'

protocol/committee.ts:
  - why: Costs time only. The same prefix is made again.
    mutants:
      - 'statement: !prefix -> true'
  - why: Costs time only. Shards that were cleared are searched again, and what is returned has passed `verify`.
    mutants:
      - 'add: !this.checked.has(signer) -> true'
      - 'add: this.checked.add(signer) -> removed'

ordering-bftsmart/voter.ts:
  - why: Equivalent. `isSameRound` is false of null.
    mutants:
      - 'open: written -> true'
      - 'open: lock -> true'
  - why: Costs time only. A message of a past round is then held as early, and never matches a round again.
    mutants:
      - 'file: view < instance.view || index < instance.index -> false'
      - 'file: view < instance.view -> false'
      - 'file: index < instance.index -> false'
  - why: Costs a signature check only. The tally ignores the same votes.
    mutants:
      - 'file: tally.quorum || tally.has(from) -> false'
      - 'file: tally.quorum -> false'
      - 'file: tally.has(from) -> false'
  - why: Equivalent. If the log has not grown then the view has changed, and `mayConfirm` refuses the old one.
    mutants:
      - 'settleDebts: index > log.last -> false'
  - why: Equivalent. With an ACCEPT cast in this slot, the function has returned already.
    mutants:
      - "settleDebts: phase === 'write' -> true"

protocol/sift.ts:
  - why: Costs time only. The tail of a short leaf is zeros, which are then written and compared too.
    mutants:
      - 'tailWordsOf: ((tag >> 24) & LENGTH_MASK) > HEAD_BODY_BYTES -> true'
      - 'tailWordsOf: ((tag >> 24) & LENGTH_MASK) > HEAD_BODY_BYTES -> >='
  - why: Equivalent. The two differ in this branch.
    mutants:
      - 'admit: high < lastHigh -> <='
  - why: Equivalent. A straggler at place 0 is the entry at hand, which the case before takes.
    mutants:
      - 'advance: straggler < 0 -> <='
  - why: Costs time only. Entries are then sifted one at a time, each under the same number as before.
    mutants:
      - 'advance: isStraggler -> true (2)'
  - why: Costs time only. These decide when leaves are made and the cache is warmed, and an empty range admits nothing.
    mutants:
      - 'advance: stop < limit -> true'
      - 'advance: stop < limit -> <='
      - 'advance: !leaves -> true'
      - 'advance: !leaves -> false'

actors/server/support/sifting.ts:
  - why: Costs time only. What the workers do not decode or unpack, this thread does.
    mutants:
      - 'siftBatches: !isOpened(bytes) -> true'
      - 'siftBatches: !isOpened(bytes) -> false'
      - 'siftBatches: !crew.isShort(totalBytes(unopened)) -> true'
      - 'siftBatches: !crew.isShort(totalBytes(unopened)) -> false'
      - 'siftBatches: !isDeliveredAsItIs(entries, skipped) -> true'
      - 'siftBatches: !isDeliveredAsItIs(entries, skipped) -> false'

actors/client/broadcaster.ts:
  - why: Equivalent. The assignment is stored before the id is announced.
    mutants:
      - 'attempt: !assignment -> false'
  - why: Equivalent. A broker is trusted only from an attempt, which needs an id and a burst, until the receipt.
    mutants:
      - 'include: id === undefined || !pending -> false'
      - 'include: id === undefined -> false'
      - 'include: !pending -> false'
  - why: Equivalent. Nothing follows this wait, which only reports a failed write.
    mutants:
      - 'complete: bursts.update({ pending: null, legitimacy: verdict.completion }, receipt) -> not awaited'
  - why: Equivalent. Without an id there was no attempt, so no broker has a budget.
    mutants:
      - 'complete: id === undefined -> false'

ordering-hotstuff/voter.ts:
  - why: Costs a message only. A greeting is unsigned and promises nothing.
    mutants:
      - 'greetLeader: rules.voted.view === views.view -> false'
  - why: Costs time only. A proposal of a past view is then held as early, and never voted on.
    mutants:
      - 'consider: view < views.view -> false'
  - why: Equivalent. A seal has no payloads.
    mutants:
      - "consider: proposal.type === 'proposal' -> true"

actors/ordering/recovery.ts:
  - why: Rations leader changes, which cost time and are always safe.
    mutants:
      - 'testify: stopped || grantedView === view -> false'
      - 'testify: stopped -> false'
      - 'testify: grantedView === view -> false'
      - 'testify: !changes.has() -> false'
      - 'testify: grantedView = view -> removed'
  - why: Costs a check only. Any genuine lock is safe to adopt, and a giver counts once.
    mutants:
      - 'testimony: !views.recovering -> false'
      - 'testimony: lockGivers.has(from) -> false'
  - why: >-
      The pacemaker checks the same certificate first, if its view is later than this server's, and bars the
      sender of a false one. A faulty peer can truly claim any view that is not later.
    mutants:
      - 'testimony: views.isProven(heard) -> true'

actors/server/support/batch-check.ts:
  - why: Equivalent. The extra slice is empty.
    mutants:
      - 'stragglerSlices: first < stragglerCount(all) -> <='
      - 'signUpSlices: first < signUps.length -> <='
  - why: Costs time only. With no straggler there is no slice to check.
    mutants:
      - 'checkBatch: result.stragglers === 0 -> false'

ordering-hotstuff/committer.ts:
  - why: Costs time only. These decide how often, and from how many peers, a block is fetched.
    mutants:
      - 'commit: branch.missing && wanted?.id.hash.equals(branch.missing.hash) -> false'
      - 'commit: branch.missing -> true'
      - 'commit: wanted -> false'
      - 'commit: wanted = undefined -> removed'
  - why: Costs time only. The tree is pruned whenever the log has grown.
    mutants:
      - 'commit: tree.prune() -> removed'

actors/ordering/herald.ts:
  - why: Costs time only. It is a measurement for the timeouts.
    mutants:
      - 'advanced: flushes.pace.flushMs = self.now() - sinceMs -> removed'

actors/ordering/catch-up.ts:
  - why: Costs time only. Appending nothing changes no decision, and only flatters the source.
    mutants:
      - 'page: fresh.length > 0 -> true'
      - 'page: fresh.length > 0 -> >='
  - why: Costs time only. The page has been judged by now, and these decide whom to ask next, and when.
    mutants:
      - 'page: sinceMs === undefined -> true'
      - 'page: sinceMs === undefined -> false'
      - 'page: askedAtMs.delete(from) -> removed'
      - 'page: isUseful -> true (2)'
      - 'page: isUseful -> false (2)'
      - 'page: sources.answered(from) -> removed'
      - 'page: decisions.length > 0 && fresh.length === 0 -> true'
      - 'page: decisions.length > 0 && fresh.length === 0 -> false'
      - 'page: decisions.length > 0 -> true'
      - 'page: decisions.length > 0 -> >='
      - 'page: fresh.length === 0 -> true'
      - 'page: claimedIndexes[from] = 0 -> removed'
      - 'page: awaited?.source === from -> true'
      - 'page: awaited?.source === from -> false'

actors/verifier/jobs.ts:
  - why: Equivalent. The extra slice is empty.
    mutants:
      - 'signUps: first < signUps.length -> <='
  - why: Costs time only. A slice is checked jointly or one by one, with the same result.
    mutants:
      - 'signUps: bad.at(-1) === first - 1 -> true'
      - 'signUps: bad.at(-1) === first - 1 -> false'
      - 'signUps: slice.length > 1 && !isAmongForgeries && areGood(slice) -> false'
      - 'signUps: slice.length > 1 && !isAmongForgeries -> true'
      - 'signUps: slice.length > 1 -> true'
      - 'signUps: slice.length > 1 -> >='
      - 'signUps: !isAmongForgeries -> true'

actors/server/witness.ts:
  - why: Decides only how long the sender of a forgery is barred.
    mutants:
      - 'run: costMs += jobMs -> removed'

actors/server/support/certifier.ts:
  - why: Costs a read only. The statement for messages does not use the bytes.
    mutants:
      - "sign: kind === 'signUps' -> true"
  - why: Costs memory only. A shard that is kept longer is still the right one.
    mutants:
      - 'remember: shards.size > 2 * BATCH_LIFETIME -> false'
      - 'remember: shards.size > 2 * BATCH_LIFETIME -> >='
      - 'remember: shards.delete(shards.keys().next().value!) -> removed'

protocol/padded-tree.ts:
  - why: Equivalent. A leaf that is too short leads to no root that servers signed, short of a collision.
    mutants:
      - 'paddedRootFromPath: path.length < HASH_BYTES -> false'

actors/server/state/chunks.ts:
  - why: Costs a write only. A chunk that is stored again has the same bytes.
    mutants:
      - 'put: !this.has(digest) -> true'

actors/server/state/ledger.ts:
  - why: Equivalent. Bytes without a body fail the next invariant instead.
    mutants:
      - 'deliver: body -> true'
  - why: Costs time only. Checkpoints come a little sooner, at the same decisions on every server.
    mutants:
      - 'isCheckpointDue: digest -> false'
  - why: Equivalent. The digest is replaced as soon as the batch is concluded, and the rows are there already.
    mutants:
      - 'conclude: !lastResults.digest -> true'
  - why: Costs time only. Codes come out the same on the general path.
    mutants:
      - 'conclude: answers.column && skipped.length === 0 && batch.count === ids.length -> false'

actors/server/support/batch-outcomes.ts:
  - why: Equivalent. Past the end there is no client and no result, and a write is lost or goes unread.
    mutants:
      - 'freshResults: i < ids.length -> <='
      - 'freshResults: end < count -> true'
      - 'freshResults: end < count -> <='
      - 'cellsOf: i < results.length -> <='
      - 'cellsOf: i < results.length -> <= (2)'
      - 'cellsOfCodes: i < codes.length -> <='
  - why: Costs time only. With nothing skipped, the loop finds no repeat.
    mutants:
      - 'addRepeatedResults: skipped.length > 0 -> true'
      - 'addRepeatedResults: skipped.length > 0 -> >='
      - 'addRepeatedResults: skipped.length > 0 -> true (2)'
      - 'addRepeatedResults: skipped.length > 0 -> >= (2)'
  - why: Costs time only. The runs are then put together again as they were.
    mutants:
      - 'withPostponed: postponed.size === 0 -> false'

actors/server/state/last-results.ts:
  - why: Costs memory only. The rows are zeros, as they would be when first needed.
    mutants:
      - 'restore: results -> true'
  - why: Costs time only. With no long results, no client is found to have one.
    mutants:
      - 'set: this.long.size > 0 -> true'
      - 'set: this.long.size > 0 -> >='
      - 'setCodes: this.long.size > 0 -> true'
      - 'setCodes: this.long.size > 0 -> >='
  - why: Equivalent. A byte past the end shifts to zero.
    mutants:
      - 'set: byte < packed.length -> <='

actors/server/support/answers.ts:
  - why: Costs time only. A lone result packs to itself.
    mutants:
      - 'pack: end === start + 1 -> false'

actors/server/state/standing.ts:
  - why: Costs time only. A batch that is no longer awaited never is again.
    mutants:
      - 'isReplaying: this.shownIndex = 0 -> removed'

actors/server/auditor.ts:
  - why: Costs time only. The verdict comes a tick later at most.
    mutants:
      - 'verdictOn: self.now() - markedAtMs.get(digest)! >= TICK_MS -> >'

nodes/reading/query.ts:
  - why: Decides only how long a round lasts and which height the next one names. An answer still needs f+1.
    mutants:
      - 'vouchedAnswer: message.height >= height -> true'
      - 'vouchedAnswer: !!answers.newest || heard.size >= committee.size - committee.faults -> false'
      - 'vouchedAnswer: !!answers.newest -> false'
      - 'vouchedAnswer: heard.size >= committee.size - committee.faults -> false'
      - 'vouchedAnswer: heard.size >= committee.size - committee.faults -> >'
      - 'vouchedAnswer: isAnswered -> true'
      - 'vouchedAnswer: heard.size === committee.size -> false'
      - 'vouchedAnswer: isAnswered -> true (3)'
      - 'vouchedAnswer: !isAnswered -> true'
      - 'vouchedAnswer: !isAnswered -> false'
      - 'vouchedAnswer: roundMs = Math.min(LONGEST_ROUND_MS, 2 * roundMs) -> removed'

nodes/reading/log.ts:
  - why: Costs time or questions only. Digests, and the word that a height is pruned, still need f+1.
    mutants:
      - 'digestsFrom: askedAtMs.delete(message.from) -> removed'
      - 'digestsFrom: clock.now() - (askedAtMs.get(server) ?? -Infinity) >= ASK_AGAIN_MS -> true'
      - 'digestsFrom: clock.now() - (askedAtMs.get(server) ?? -Infinity) >= ASK_AGAIN_MS -> >'
      - 'digestsFrom: askedAtMs.set(server) -> removed'
      - 'digestsFrom: agreed().length > 0 -> false'
      - 'digestsFrom: pages.get(server)!.digests[0]?.equals(digests[0]) -> true'
      - 'digestsFrom: committee.size - oldest.length < committee.plurality -> false'
      - 'digestsFrom: clock.now() - prunedSinceMs >= PRUNED_PATIENCE_MS -> >'
  - why: Costs time or questions only. Whoever is asked, and however often, each batch must match its digest.
    mutants:
      - 'fetch: !part || part.isDone -> false'
      - 'fetch: part.isDone -> false'
      - 'fetch: part.isDone = true -> removed'
      - 'fetch: count === 0 -> false'
      - 'fetch: sources.answered(message.from) -> removed'
      - 'fetch: count > found.length -> true'
      - 'fetch: count > found.length -> >='
      - 'fetch: found.length === 0 && !canvass.isOver -> true'
      - 'fetch: found.length === 0 -> true'
      - 'fetch: !canvass.isOver -> true'
      - 'fetch: found.length > 0 -> true'
      - 'fetch: found.length > 0 -> false'
      - 'fetch: found.length > 0 -> >='
      - 'fetch: found.length > 0 || parts.get(server)!.isDone === true -> true'
      - 'fetch: found.length > 0 || parts.get(server)!.isDone === true -> false'
      - 'fetch: found.length > 0 -> false (2)'
      - 'fetch: found.length > 0 -> >= (2)'
      - 'fetch: parts.get(server)!.isDone === true -> false'
      - 'fetch: !parts.get(server)!.isDone -> true'
      - 'fetch: !parts.get(server)!.isDone -> false'
      - 'fetch: sources.failed(server) -> removed'

actors/changes/closer.ts:
  - why: Equivalent. A ledger that is closed at the start was restored from a checkpoint.
    mutants:
      - 'signIfLast: !id -> false'

actors/changes/joiner.ts:
  - why: Costs time only. These decide when to fetch and from whom. Any offer is proven, and only the first is adopted.
    mutants:
      - 'situation: isDone -> false'

actors/server/retriever.ts:
  - why: Equivalent. Only a batch has bytes, and none is handed over without them.
    mutants:
      - 'stepOf: witness -> true'
      - 'stepOf: bytes -> true'
  - why: Costs memory or traffic only. The steps and their order stay the same.
    mutants:
      - 'readAhead: steps.length < 2 * lookahead -> true'
      - 'readAhead: steps.length < 2 * lookahead -> <='
      - 'restored: downloads.clear() -> removed'

actors/server/state/heritage.ts:
  - why: Equivalent. No entry is stored above the last height, at height 0, or before the first span.
    mutants:
      - 'removeOldest: span.first <= span.last -> true'
      - 'removeLeftover: key >= this.keyOf(ENTRIES, 0) -> >'
      - 'removeLeftover: this.kept -> true'

actors/server/state/transfer.ts:
  - why: Equivalent. A transfer that stops cancels its downloads, which then give no chunk.
    mutants:
      - 'receive: !this.current -> false'
  - why: Costs time or memory only. These pace a transfer, and whoever adopts the checkpoint flushes again.
    mutants:
      - 'receive: this.current.movedAtMs = self.now() -> removed'
      - 'receive: ports.store.flush() -> not awaited'
      - 'fetchMore: !current.missing -> true'
      - 'fetchMore: downloads.size < CHUNKS_AT_ONCE -> true'
      - 'fetchMore: downloads.size < CHUNKS_AT_ONCE -> <='

actors/server/support/payload-rules.ts:
  - why: Costs time only. The payload is decoded again.
    mutants:
      - 'witnessOf: !witnesses.has(payload) -> true'

actors/server/support/epoch-ordering.ts:
  - why: Equivalent. No backend stores anything under the empty key.
    mutants:
      - 'leftoverKeys: key < prefixOf(epoch) -> <='

actors/broker/doorman.ts:
  - why: Equivalent. An unknown session is queued only with an introduction, and a known one is forgotten only once closed.
    mutants:
      - 'introduce: !introduction -> false'

nodes/membership-check.ts:
  - why: Equivalent. A cluster that has not changed passes the check of its lineage.
    mutants:
      - 'checkMembership: membership.lineage -> true'

nodes/changes/proposal.ts:
  - why: Equivalent. The most servers that a cluster can have are over the limit in bytes too.
    mutants:
      - 'checkProposal: next.servers.length > LIMITS.servers -> >='
  - why: Refuses one more size, which is safe.
    mutants:
      - 'checkProposal: changeFormat.encode({ next, approvals }).length > LIMITS.orderedPayloadBytes -> >='

nodes/changes/regain.ts:
  - why: Costs time only. It decides whether to pause after the last search.
    mutants:
      - 'regainEpoch: !signal?.aborted -> true (2)'

actors/ordering/pacemaker.ts:
  - why: Changes only the wording of a line in the server's log.
    mutants:
      - 'enter: hasLeader -> true'
      - 'enter: hasLeader -> false'

ordering-bullshark/state/dag.ts:
  - why: Equivalent. The same vertex is written again, a key that is not there is removed, or an empty round stays in memory.
    mutants:
      - 'keep: this.bodyAt(vertex)?.digest.equals(vertex.digest) -> false'
      - 'remove: this.at(place) -> true'
      - 'prune: this.rounds.delete(round) -> removed'

ordering-bullshark/state/sequencer.ts:
  - why: Costs time only. The same value is worked out again.
    mutants:
      - 'cursor: this.logged?.index === log.last -> false'
      - 'cursor: this.logged = { index: log.last, cursor } -> removed'
      - 'outlook: seen?.index === index && (seen.outlook.slot || seen.size === size) -> false'
      - 'outlook: seen.outlook.slot -> false'
      - 'outlook: seen.size === size -> false'

ordering-bullshark/support/commit-rule.ts:
  - why: Equivalent. Nothing supports an anchor in the top round, and an odd round has no anchor to reach.
    mutants:
      - 'nextAnchor: round < dag.topRound -> <='
      - 'nextAnchor: below > cursor.anchor.round + 1 -> >='
      - 'nextAnchor: below % 2 === 0 -> true'
      - 'nextAnchor: earlier -> true'

ordering-bullshark/voter.ts:
  - why: Costs time only. A vertex of a past view is then held as early, and never gets a vote.
    mutants:
      - 'consider: view < views.view -> false'
  - why: Costs time only. A decided payload is checked again, or the proposer looks at a DAG that has not changed.
    mutants:
      - 'consider: !log.isRecent(vertex.keys[i]) -> true'
      - 'consider: round > rules.lastRoundOf(author) -> true'
      - 'consider: round > rules.lastRoundOf(author) -> >='
      - 'consider: isNew -> true'

ordering-bullshark/proposer.ts:
  - why: Costs time only. The wait for an anchor then starts at its least.
    mutants:
      - 'count: ballotMs = self.now() - sinceMs -> removed'
  - why: Costs a signature check only. `count` ignores the same votes.
    mutants:
      - 'hear: ballot.signatures.size === committee.quorum -> false'

ordering-bullshark/synchronizer.ts:
  - why: Costs time only. The server checks its own certificate, or keeps a rival body until it has that body's parents.
    mutants:
      - 'take: from !== me -> true'
      - 'take: isMatch -> true'

ordering-bullshark/committer.ts:
  - why: Costs time only. An attestation of a past slot is then held as early, and dropped at the next release.
    mutants:
      - 'file: index <= log.last -> false'
      - 'file: index <= log.last -> <'

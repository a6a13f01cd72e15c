# The mechanical mutants that no test kills, by file, each with the reason why none needs to.
# A mutant is named as the check prints it: "function: text -> change".

ordering-bftsmart/voting-rules.ts:
  - why: Equivalent. The same value is written again under its digest.
    mutants:
      - 'save: !before.includes(valueKey(digest)) -> true'

actors/ordering/decided-log.ts:
  - why: Equivalent. Deleting undefined from a set of strings does nothing.
    mutants:
      - 'remember: oldest !== undefined -> true'

protocol/committee.ts:
  - why: Costs time only. The same prefix is made again.
    mutants:
      - 'statement: !prefix -> true'
  - why: Costs time only. Whatever the collector returns has passed `verify`, threshold and all.
    mutants:
      - 'add: this.shards.size < this.threshold -> false'
      - 'add: certificate -> false'
      - 'add: this.checked.has(signer) -> false'
      - 'add: this.checked.add(signer) -> removed'
      - 'add: this.shards.size < this.threshold -> false (2)'
  - why: Equivalent. Shards are summed as soon as there are enough, so without a false one there are too few.
    mutants:
      - 'add: this.shards.size < this.threshold -> true (2)'
      - 'add: this.shards.size < this.threshold -> <= (2)'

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

protocol/completion.ts:
  - why: Equivalent. A leaf that is too short leads to no root that servers signed, short of a collision.
    mutants:
      - 'refusalsFromProof: refusalPath.length < HASH_BYTES -> false'

actors/server/deduplication.ts:
  - why: Costs time only. These reads do nothing but warm the cache.
    mutants:
      - 'warm: i < end -> false'
      - 'warm: i < end -> <='
      - 'warm: seen ^= heads[(leaves[i * LEAF_WORDS] & ROW_MASK) * HEAD_WORDS] -> removed'
      - 'warm: warmed[0] = seen -> removed'
  - why: Costs time only. The tail of a short leaf is zeros, which are then written and compared too.
    mutants:
      - 'sift: ((tag >> 24) & LENGTH_MASK) > HEAD_BODY_BYTES -> true'
      - 'sift: ((tag >> 24) & LENGTH_MASK) > HEAD_BODY_BYTES -> >='
  - why: Equivalent. The two differ in this branch.
    mutants:
      - 'sift: high < lastHigh -> <='
  - why: Equivalent. The extra block is empty.
    mutants:
      - 'filter: first < entries.ids.length -> <='
  - why: Equivalent. A straggler at place 0 is at `start`, and then `runEnd` is not used.
    mutants:
      - 'filter: straggler < 0 -> <='
  - why: Costs time only. Entries are then sifted one at a time, each under the same number as before.
    mutants:
      - 'filter: isStraggler -> true'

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
      - 'complete: progress.update({ pending: null, legitimacy: verdict.completion }) -> not awaited'

ordering-hotstuff/voter.ts:
  - why: Costs a message only. A greeting is unsigned and promises nothing.
    mutants:
      - 'greetLeader: rules.voted.view === views.view -> false'
  - why: Costs time only. A proposal of a past view is then held as early, and never voted on.
    mutants:
      - 'consider: view < views.view -> false'

actors/ordering/recovery.ts:
  - why: Rations leader changes, which cost time and are always safe.
    mutants:
      - 'testify: stopped || grantedView === view -> false'
      - 'testify: stopped -> false'
      - 'testify: grantedView === view -> false'
      - 'testify: !mayChangeLeader[from].take() -> false'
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

actors/ordering/catch-up.ts:
  - why: Costs time only. These decide whom to ask next and when, and appending nothing changes nothing.
    mutants:
      - 'page: fresh.length > 0 -> true'
      - 'page: fresh.length > 0 -> >='
      - 'page: asked?.source === from -> false'
      - 'page: isUseful -> true (2)'
      - 'page: isUseful -> false (2)'

actors/server/batch-check.ts:
  - why: Equivalent. The extra slice is empty.
    mutants:
      - 'stragglerSlices: first < count -> <='

actors/server/witness.ts:
  - why: Rations work, and decides no signature.
    mutants:
      - 'examine: !allowance.admits(from) -> false'

actors/server/certifier.ts:
  - why: Costs a read only. The statement for messages does not use the bytes.
    mutants:
      - "answer: kind === 'signUps' -> true"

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

import { openReader, readClusterFile } from 'chopchop';

const [clusterFile, count, after] = process.argv.slice(2);
const reader = await openReader({ membership: await readClusterFile(clusterFile) });
let left = Number(count);
for await (const { client, message, result, cursor } of reader.follow({ after })) {
  console.log(cursor, `client ${client}:`, `${Buffer.from(message)} ${Buffer.from(result)}`);
  if (--left === 0) break;
}
await reader.close();

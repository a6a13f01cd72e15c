import { realpathSync, statSync } from 'node:fs';
import { createInterface } from 'node:readline/promises';
import { systemEnvironment } from '../../actors/runtime/environment.js';
import { loadBackend } from '../../nodes/backend-module.js';
import { approvalText, approverIndex, gatherApprovals, localProposal } from '../../nodes/changes/approval.js';
import { describeProposal } from '../../nodes/changes/description.js';
import { makeProposal, parseProposal, type Proposal, proposalText } from '../../nodes/changes/proposal.js';
import { submitProposal } from '../../nodes/changes/submit.js';
import { latestMembership } from '../../nodes/changes/update.js';
import { clusterFileAt, clusterFileText, readClusterFile } from '../../nodes/cluster-file.js';
import { badInput, readJsonFile, readJsonText } from '../../nodes/text.js';
import { asBuffer } from '../../protocol/bytes.js';
import { realCrypto } from '../../protocol/crypto.js';
import { ChopChopError } from '../../protocol/errors.js';
import {
  epochNumberOf,
  lineageOf,
  type Membership,
  serverIndexOf,
  type ServerMember,
  type Terms,
} from '../../protocol/membership.js';
import { replaceFile } from '../../storage/durable-file.js';
import { storageError } from '../../storage/failures.js';
import { socketTransport } from '../../transport/socket-transport.js';
import { readFollowedFolder } from '../followed-folder.js';
import { isModule, loadApplication, moduleName } from '../modules.js';
import { interrupted, note, print, warnings } from '../output.js';
import { partShape } from './init.js';

async function readProposal(file: string): Promise<Proposal> {
  return parseProposal(await readJsonText(file), file);
}

async function readServerPart(file: string): Promise<ServerMember> {
  const { server } = await readJsonFile(file, partShape);
  if (server) return server;
  throw badInput(
    `${file} is not a server's. A broker needs no change: list it in each cluster file, or run it as a guest.`,
  );
}

/** Whole or not at all, with the file's own mode, and through a link. */
async function saveClusterFile(given: string, membership: Membership): Promise<void> {
  const file = clusterFileAt(given);
  try {
    await replaceFile(realpathSync(file), clusterFileText(membership), { mode: statSync(file).mode & 0o777 });
  } catch (cause) {
    const { message } = storageError(`The cluster file ${file}`, cause);
    const remedy = 'Run `chopchop change update` on a copy that can be written.';
    throw new ChopChopError(
      'STORAGE',
      `The cluster is in epoch ${epochNumberOf(membership)}. ${message} ${remedy}`,
      { cause },
    );
  }
}

export async function propose(flags: {
  cluster: string;
  removeServer?: number[];
  addServer?: string[];
  app?: string;
  ordering?: string;
}): Promise<void> {
  const membership = await readClusterFile(flags.cluster);
  const { app, ordering } = flags;
  if (app !== undefined && !isModule(app))
    throw badInput(
      "--app takes a path such as ./app.js: a module that has the next version, and can take over this one's state.",
    );
  const application = app === undefined ? undefined : await loadApplication(app, membership);
  const proposal = makeProposal(membership, {
    removeServers: flags.removeServer,
    addServers: await Promise.all((flags.addServer ?? []).map(readServerPart)),
    application,
    app: app === undefined ? undefined : moduleName(app),
    ordering: ordering === undefined ? undefined : await loadBackend(ordering),
  });
  note(describeProposal(proposal));
  if (application && !application.migrate)
    note(`${app} has no migrate, so its restore must take the snapshots of the version before.`);
  await print(proposalText(proposal).trimEnd());
}

async function isConfirmed(): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => terminal.once('close', () => resolve('')));
  const answer = await Promise.race([terminal.question('Approve it? [y/N] ').catch(() => ''), closed]);
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}

export async function approve(file: string, flags: { node: string; yes?: boolean }): Promise<void> {
  const given = await readProposal(file);
  const { membership, seed } = await readFollowedFolder(flags.node);
  const [proposal, signer] = [localProposal(given, membership), realCrypto.signer(asBuffer(seed))];
  const index = approverIndex(proposal, signer);
  note(describeProposal(proposal, index));
  if (process.stdin.isTTY && !flags.yes && !(await isConfirmed()))
    throw new ChopChopError('STOPPED', 'Not approved.');
  await print(approvalText(proposal, signer).trimEnd());
  note(`Approved as server ${index}.`);
}

export async function submit(
  file: string,
  approvalFiles: string[],
  flags: { cluster: string; timeout: number },
): Promise<void> {
  const proposal = localProposal(await readProposal(file), await readClusterFile(flags.cluster));
  const texts = await Promise.all(
    approvalFiles.map(async (source) => ({ source, text: await readJsonText(source) })),
  );
  const approvals = gatherApprovals(proposal, texts);
  const givingUp = new AbortController();
  void interrupted().then(() => givingUp.abort());
  setTimeout(() => givingUp.abort(), 1000 * flags.timeout);
  const outreach = { ...systemEnvironment(), transport: socketTransport() };
  const membership = await submitProposal(proposal, approvals, outreach, {
    log: warnings,
    signal: givingUp.signal,
  });
  await saveClusterFile(flags.cluster, membership);

  const { height } = lineageOf(membership).handovers[epochNumberOf(proposal.membership)];
  await print(
    `The change took place after height ${height}. ${clusterFileAt(flags.cluster)} is now for epoch ${epochNumberOf(membership)}.`,
  );
  const [before, { next }] = [proposal.membership, proposal];
  const hasOthers = (some: Terms, all: Terms): boolean =>
    some.servers.some(({ signingKey }) => serverIndexOf(all, signingKey) < 0);
  if (hasOthers(next, before))
    note("Copy it to each newcomer's folder, and start those that do not run yet.");
  if (hasOthers(before, next))
    note('Keep each removed server running until its log, or /ready, says that it can be switched off.');
}

export async function update(flags: { cluster: string }): Promise<void> {
  const given = await readClusterFile(flags.cluster);
  const membership = await latestMembership({ membership: given });
  const [file, from, to] = [clusterFileAt(flags.cluster), epochNumberOf(given), epochNumberOf(membership)];
  if (to === from) return print(`${file} is up to date, in epoch ${to}.`);
  await saveClusterFile(flags.cluster, membership);
  await print(
    `${file} is now for epoch ${to}, and was for epoch ${from}. The servers before each change have certified it.`,
  );
}

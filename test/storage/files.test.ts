// Files as people deploy them. What needs mounts or another user is in test/long/files.ts.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import {
  chmodSync,
  cpSync,
  linkSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { openDataFolder } from '../../storage/data-folder.js';
import { identitySeed, openIdentity } from '../../storage/identity-file.js';
import { scratchFolder } from '../support/cli.js';

const owner = { clusterId: Buffer.alloc(32, 1), signingKey: Buffer.alloc(32, 2) };

describe('An identity as people deploy it', () => {
  let folder, file, progress, original;
  /** Returns what was saved before. */
  async function use(value, path = file, progressPath = undefined) {
    const { journal } = await openIdentity(path, owner.clusterId, progressPath);
    await journal.save(Buffer.from(value)).finally(journal.close);
    return journal.saved?.toString();
  }
  beforeEach(async () => {
    folder = scratchFolder();
    [file, progress] = [join(folder, 'me.json'), join(folder, 'state', 'progress.json')];
    await use('first');
    original = readFileSync(file, 'utf8');
  });

  it('is only read if its progress is elsewhere, which goes on from its own and holds no secret', async () => {
    chmodSync(file, 0o400);
    assert.deepEqual(
      [await use('second', file, progress), await use('third', file, progress)],
      ['first', 'second'],
    );
    assert.equal(readFileSync(file, 'utf8'), original);
    assert.ok(!readFileSync(progress, 'utf8').includes(JSON.parse(original).seed));
  });

  it('works with mode 0400 and keeps it, also after a crash in a save', async () => {
    chmodSync(file, 0o400);
    assert.deepEqual([await use('second'), await use('third')], ['first', 'second']);
    assert.equal(lstatSync(file).mode & 0o777, 0o400);
    writeFileSync(`${file}.new`, '', { mode: 0o400 });
    chmodSync(file, 0o600);
    assert.equal(await use('fourth'), 'third');
    assert.equal(lstatSync(file).mode & 0o777, 0o600);
  });

  it('has one user for each progress file', async () => {
    const { journal } = await openIdentity(file, owner.clusterId, progress);
    await assert.rejects(use('lost', file, progress), { code: 'IN_USE' }).finally(journal.close);
  });

  it('refuses a progress file that is not its own, and leaves that as it is', async () => {
    await use('second', file, progress);
    const [other, kept] = [join(folder, 'other.json'), readFileSync(progress, 'utf8')];
    await assert.rejects(use('lost', other, progress), /other.json is missing, though/);
    await identitySeed(other, undefined);
    await assert.rejects(use('lost', other, progress), /belongs to another identity/);
    await assert.rejects(use('lost', other, file), /not a progress file/);
    await assert.rejects(use('lost', progress), /not an identity file/);
    await assert.rejects(use('lost', file, file), { code: 'BAD_INPUT' });
    assert.equal(readFileSync(file, 'utf8'), original);
    await use('parted');
    await assert.rejects(use('lost', file, progress), /has been used without/);
    assert.equal(readFileSync(progress, 'utf8'), kept);
  });

  it('keeps its progress for one cluster', async () => {
    const fresh = join(folder, 'fresh.json');
    await use('second', fresh, progress);
    await assert.rejects(openIdentity(fresh, Buffer.alloc(32), progress), /another cluster/);
  });

  it('is saved through a symbolic link, and not made in place of one that leads nowhere', async () => {
    const link = join(folder, 'link.json');
    symlinkSync(file, link);
    assert.deepEqual([await use('second', link), await use('third')], ['first', 'second']);
    rmSync(file);
    await assert.rejects(use('lost', link), /is a link to .*me.json, which does not exist/);
    await assert.rejects(identitySeed(link, undefined), /is a link/);
    assert.ok(lstatSync(link).isSymbolicLink());
  });

  it('says so when it parts from a hard link', async () => {
    const link = join(folder, 'link.json');
    linkSync(file, link);
    assert.equal(await use('apart', file, progress), 'first');
    assert.equal(lstatSync(file).nlink, 2);
    const [[warning], saved] = await Promise.all([once(process, 'warning'), use('second')]);
    assert.match(warning.message, /me.json has another hard link, which is now an old copy/);
    assert.deepEqual([saved, await use('third'), readFileSync(link, 'utf8')], ['first', 'second', original]);
  });

  it('may have a byte-order mark, but not be empty or a folder', async () => {
    for (const encoding of ['utf8', 'utf16le']) {
      writeFileSync(file, `\ufeff${original}`, encoding);
      assert.equal(await use('second'), 'first');
    }
    writeFileSync(file, '');
    await assert.rejects(use('lost'), /is empty/);
    await assert.rejects(use('lost', folder), /is a folder/);
  });
});

describe('A data folder as people deploy it', () => {
  let original, folder;
  before(async () => {
    const store = await openDataFolder((original = scratchFolder()), owner);
    store.put('kept', Buffer.of(1));
    await store.close();
  });
  beforeEach(() => cpSync(original, (folder = scratchFolder()), { recursive: true }));
  async function assertSound() {
    const store = await openDataFolder(folder, owner);
    assert.deepEqual([store.keys('', 9), await store.close()][0], ['kept']);
  }

  it('is not called damaged when its check is disturbed', async () => {
    const [preload, before] = [join(scratchFolder(), 'disturb.mjs'), process.env.NODE_OPTIONS];
    process.env.NODE_OPTIONS = `--import ${pathToFileURL(preload)}`;
    try {
      for (const [disturbance, cause] of [
        ["process.kill(process.pid, 'SIGINT')", /start was interrupted by SIGINT/],
        ["process.kill(process.pid, 'SIGKILL')", /could not be checked.*killed/],
        ["throw new TypeError('from a preload')", /could not be checked.*TypeError: from a preload/],
      ]) {
        writeFileSync(preload, disturbance);
        await assert.rejects(openDataFolder(folder, owner), cause);
      }
    } finally {
      process.env.NODE_OPTIONS = before ?? '';
    }
    await assertSound();
  });

  it('keeps its data when it has lost its label, and says how to write another', async () => {
    for (const name of ['folder.json', 'lock']) rmSync(join(folder, name));
    await assert.rejects(openDataFolder(folder, owner), /folder.json is missing/);
    writeFileSync(join(folder, 'folder.json'), '\0\0');
    const { message } = await openDataFolder(folder, owner).catch((error) => error);
    assert.doesNotMatch(message, /damaged|Move/);
    writeFileSync(join(folder, 'folder.json'), /\{.*/.exec(message)[0]);
    await assertSound();
  });

  it("is made beside other people's files, but not over them", async () => {
    const shared = scratchFolder();
    mkdirSync(join(shared, 'lost+found'));
    writeFileSync(join(shared, 'log'), 'theirs');
    await assert.rejects(openDataFolder(shared, owner), /would be overwritten/);
    assert.equal(readFileSync(join(shared, 'log'), 'utf8'), 'theirs');
    // As a kill in the middle of making it leaves it.
    writeFileSync(join(shared, 'unfinished'), '');
    await (await openDataFolder(shared, owner)).close();
    assert.ok(!readdirSync(shared).includes('unfinished'));
  });

  it('is not made in place of a link that leads nowhere', async () => {
    symlinkSync(join(folder, 'unmounted', 'data'), join(folder, 'link'));
    await assert.rejects(openDataFolder(join(folder, 'link'), owner), /a link or a mount/);
  });
});

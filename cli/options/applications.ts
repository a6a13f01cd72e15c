import type { Command } from 'commander';
import { command, withClient, withReader } from '../arguments.js';
import type * as AppCommands from '../commands/apps.js';

export function addApplications(root: Command): void {
  const at = '--cluster net/cluster.json';
  const as = `${at} --identity me.json`;
  const load = (): Promise<typeof AppCommands> => import('../commands/apps.js');
  const act = (parent: Command, usage: string, summary: string, example: string): void =>
    void withClient(command(parent, usage, summary, `${parent.name()} ${example} ${as}`)).action(
      async (...args) =>
        (await load()).act(parent.name(), args.at(-1).name(), args.slice(0, -2), args.at(-2)),
    );
  const read = (parent: Command, usage: string, summary: string, example: string): void =>
    void withReader(command(parent, usage, summary, `${parent.name()} ${example} ${at}`)).action(
      async (...args) => {
        const names = (args.at(-1) as Command).registeredArguments.map((argument) => argument.name());
        await (
          await load()
        ).read(parent.name(), Object.fromEntries(names.map((name, i) => [name, args[i]])), args.at(-2));
      },
    );

  const payments = command(root, 'payments', 'pay, and read balances', `payments pay 1 25 ${as}`);
  act(payments, 'pay <recipient> <amount>', 'pay another client', 'pay 1 25');
  read(payments, 'balance <client>', "show a client's balance", 'balance 1');

  const auction = command(root, 'auction', 'bid on tokens, and sell them', `auction bid 3 40 ${as}`);
  act(auction, 'bid <token> <amount>', "bid on another client's token", 'bid 3 40');
  act(auction, 'take <token>', 'take the highest bid on your own token', 'take 0');
  read(auction, 'show <token>', "show a token's owner and highest bid", 'show 3');
  read(auction, 'balance <client>', "show a client's unlocked money", 'balance 1');

  const pixels = command(
    root,
    'pixel-war',
    'paint the board, and read it',
    `pixel-war paint 10 20 ff8800 ${as}`,
  );
  act(pixels, 'paint <x> <y> <colour>', 'paint one pixel; the colour is RRGGBB', 'paint 10 20 ff8800');
  read(pixels, 'show <x> <y>', "show a pixel's colour", 'show 10 20');
}

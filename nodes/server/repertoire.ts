import type { OrderingBackend } from '../../actors/ordering/port.js';
import type { Application, Service } from '../../actors/server/support/application.js';
import { ChopChopError } from '../../protocol/errors.js';
import { lineageOf, type Membership, type Terms } from '../../protocol/membership.js';
import type { Logger } from '../../protocol/observability.js';
import type { Store } from '../../storage/store.js';
import { asApplication, chooseVersion } from '../applications.js';
import { builtInApplication, builtInBackend, isBuiltInApplication } from '../built-ins.js';

/** The code that a server holds. */
export interface Holdings {
  /** By default, the built-in backend that the membership names. */
  readonly ordering?: OrderingBackend;
  /** Further backends, for a change to one that is not built in. */
  readonly orderings?: readonly OrderingBackend[];
  /** In its opening state. By default, the built-in application that the membership names. */
  readonly application?: Application | Service;
  /** Further versions of the application. Each epoch runs the one that its terms name. */
  readonly applications?: readonly (Application | Service)[];
}

type Needed = Omit<Terms, 'servers'>;

/** Picks what an epoch's terms ask for from what a server holds. It throws `BAD_INPUT` if that is lacking. */
export class Repertoire {
  private readonly checked = new Map<Application | Service, Application>();
  private readonly builtIn: Application[];

  /** Checks all that is held, so that a mistake in the next version shows long before the change. */
  constructor(
    private readonly holdings: Holdings,
    private readonly membership: Membership,
    private readonly log: Logger,
  ) {
    const { app } = lineageOf(membership).founding;
    const isBuiltIn = holdings.application === undefined && isBuiltInApplication(app);
    this.builtIn = isBuiltIn ? [builtInApplication({ ...membership, app })] : [];
    this.applications();
  }

  applications(): Application[] {
    const { application, applications = [] } = this.holdings;
    const given = application === undefined ? applications : [application, ...applications];
    for (const one of given) if (!this.checked.has(one)) this.checked.set(one, asApplication(one, this.log));
    return [...this.builtIn, ...given.map((one) => this.checked.get(one)!)];
  }

  backend({ ordering }: Needed): OrderingBackend {
    const held = [this.holdings.ordering, ...(this.holdings.orderings ?? [])];
    return held.find((backend) => backend?.name === ordering) ?? builtInBackend(ordering);
  }

  application({ app }: Needed, store: Store): Application {
    const held = this.applications();
    return held.length > 0
      ? chooseVersion({ app }, held, store)
      : builtInApplication({ ...this.membership, app });
  }

  /** Why it cannot run these terms, if so. */
  lack(terms: Needed, store: Store): ChopChopError | undefined {
    try {
      this.backend(terms);
      this.application(terms, store);
      return undefined;
    } catch (error) {
      if (error instanceof ChopChopError && error.code === 'BAD_INPUT') return error;
      throw error;
    }
  }
}

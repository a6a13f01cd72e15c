import { realCrypto } from '../../protocol/crypto.js';
import { serve } from '../../protocol/threads/thread.js';
import { type Job, timeJob } from './jobs.js';

serve('worker', (job: Job) => timeJob(realCrypto, job));

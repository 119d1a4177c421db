function [solution, refusals] = cfmimo_solve(channel, target_snr, noise_power, varargin)
%CFMIMO_SOLVE Precoder of least power, or the best within a budget, through the cfmimo command.
%   SOLUTION = CFMIMO_SOLVE(CHANNEL, TARGET_SNR, NOISE_POWER, NAME, VALUE, ...)
%   SOLUTION = CFMIMO_SOLVE(CHANNEL, OBJECTIVE, NOISE_POWER, NAME, VALUE, ...)
%   [SOLUTION, REFUSALS] = CFMIMO_SOLVE(...)
%
%   CHANNEL is Q x K x N (subcarriers, users, antennas) or K x N, with r = H x + noise.
%   With a layout it may have other axes, or be a cell array with an array for each AP.
%   TARGET_SNR is linear: a scalar, one per user (a row or a column), or Q x K.
%   NOISE_POWER is that of one subcarrier, with any of those shapes.
%
%   OBJECTIVE is 'min_sinr', 'sum_rate' or 'energy_efficiency'. It takes user_weights and sinr_floor,
%   and SOLUTION then has its value, the users' sinr, and optimum, which is 'global' or 'local':
%     cfmimo_solve(H, 'min_sinr', 1e-13, 'antennas_per_ap', 4, 'ap_power_limit', 0.2)
%
%   With 'target', 'rate' the second argument is each user's mean rate in bit/s/Hz, for receivers that
%   track their channel. antennas_per_user, streams, bundle and max_sinr describe them. K then counts
%   receive antennas, with each user's rows adjacent; a layout's rx_antenna axis gives them too.
%   The optimum is local, and SOLUTION has the user_rates that it delivers:
%     cfmimo_solve(H, 3, 1e-13, 'target', 'rate', 'antennas_per_user', 2, 'bundle', 4)
%   With 'target', 'rate' or any of those four names, 'sum_rate' and 'energy_efficiency' count the
%   receivers' rates. The OBJECTIVE 'min_rate' always does.
%
%   The names are the flags that "cfmimo solve --help" lists for the solver, for SINR targets, for
%   receivers and for the power model, and layout, conjugate, link_axes and max_bytes.
%   Write --power-limit 3 as 'power_limit', 3 and --verbose as 'verbose', true.
%   max_iter is the most passes of one exact solve, and with a
%   network search or exclusion it holds for each. Repeating a pass at the same weights is not
%   counted, nor is the search for a back-off.
%   Two names are this function's own:
%     target    'snr' for zero forcing, 'sinr' for the hardening bound, or 'rate'. It is 'sinr' by
%               default with true_channel, error_covariance, clusters, processing or minimize 'transmit'.
%               For the zero forcing of least transmit power, give 'target', 'snr' too.
%     command   the path of cfmimo, if it is not on the PATH
%
%   The power model is p_max, eta_max, p_fixed, p_circuit, exponent, p_sleep, p_link and p_traffic,
%   each one number or one for each AP:
%     cfmimo_solve(H, 10, 1e-13, 'antennas_per_ap', 4, 'exponent', 1, 'p_sleep', 2, 'minimize', 'network')
%
%   true_channel is an array like CHANNEL, with the channel that each estimate met. The estimates may
%   then be of any kind: they are calibrated on these pairs, which also give their error.
%     cfmimo_solve(Hls, 2, 1, 'antennas_per_ap', 4, 'true_channel', H)
%
%   Otherwise CHANNEL must hold MMSE estimates.
%   error_covariance is K x L x M x M or K x L, and clusters is K x L or a count. Where the layout
%   has antennas or APs before users they are M x M x L x K and L x K, as in the cell-free book:
%     cfmimo_solve(Hhat, 2, 1, 'layout', 'cell-free-book', 'error_covariance', C, 'clusters', D)
%   They may also follow the layout, as with a last axis of setups. Any other order needs its names:
%   'link_axes', 'antenna antenna user ap'.
%
%   SOLUTION has the variables of a result file. precoder is Q x N x K, and host_precoder holds the
%   same weights with the axes of CHANNEL. served is Q x K and logical. status is text, or for a
%   batch a cell for each item. Indices count from 1; those in messages count from 0.
%   With 'minimize', 'network', proven_best is true if no set of whole APs consumes less, and
%   'max_sets' is the most sets of APs to try.
%
%   With a second output, a problem that has no precoder is no error, and SOLUTION is then empty.
%   REFUSALS is a struct for that problem, or for each such item of a batch, and otherwise empty. It has
%   message, item, users and backoff_db: a fall of all targets that fits, or NaN if none would.
%   For target rates that were not reached, rate_factor is a factor on all of them that can be.
%   Otherwise it is NaN.

varargin = cellfun(@as_char, varargin, 'UniformOutput', false);
if mod(numel(varargin), 2) ~= 0 || ~all(cellfun(@isvarname, varargin(1:2:end)))
  error('cfmimo:options', 'Options must be pairs of a name and a value.');
end
[problem, words, command] = read_options(varargin);
if iscell(channel)
  count = sum(cellfun(@numel, channel(:)));
  is_single = all(cellfun(@(block) isa(block, 'single'), channel(:)));
else
  count = numel(channel);
  is_single = isa(channel, 'single');
end
bytes = 16 - 8 * (is_single && any(strcmpi(words, 'dtype=complex64')));
if bytes * count > 2^31 - 2^10  % save would leave such a channel out, with only a warning
  error('cfmimo:size', ...
        'A .mat file cannot hold a channel or precoder of over 2 GiB; solve the channel in parts.');
end
problem.channel = dense(channel);
if ischar(as_char(target_snr))
  words{end + 1} = ['objective=' as_char(target_snr)];
else
  problem.target_snr = dense(target_snr);
end
problem.noise_power = dense(noise_power);

stem = tempname();
files = {[stem '-problem.mat'], [stem '-result.mat'], [stem '-refusals.mat']};
cleanup = onCleanup(@() remove(files));
save(files{1}, '-v6', '-struct', 'problem');  % -v7 would spend most of the time compressing
is_live = any(ismember({'verbose=1', 'progress=1'}, words));
if nargout > 1
  words{end + 1} = ['--refusals=' files{3}];
end
[status, output] = execute([{command, 'matlab'}, files(1:2), words], is_live);
if status == 2  % the command has refused a name or a value
  error('cfmimo:options', '%s', strtrim(output));
elseif ~ismember(status, [0 3 4])  % 3: not all of the result is certified; 4: there are only refusals
  error('cfmimo:failed', '%s', strtrim(output));
end
for message = regexp(output, '(?<=cfmimo: warning: )[^\r\n]*', 'match')
  warning('cfmimo:warning', '%s', message{1});
end

solution = [];
if status ~= 4
  solution = in_matlab_form(load(files{2}));
end
if nargout > 1
  refusals = getfield(load(files{3}), 'refusals');
end
end

function [problem, words, command] = read_options(pairs)
% Each option becomes a word NAME=VALUE, which the command checks. Arrays go into the problem's file.
problem = struct();
words = {};
command = 'cfmimo';
for i = 1:2:numel(pairs)
  [name, value] = pairs{i:i + 1};
  if strcmp(name, 'command')
    command = char(value);
  elseif strcmp(name, 'dtype')
    words{end + 1} = ['dtype=' regexprep(char(value), {'^single$', '^double$'}, {'complex64', 'complex128'})];
  elseif ischar(value)
    words{end + 1} = [name '=' value];
  elseif isscalar(value) && isreal(value)
    words{end + 1} = sprintf('%s=%.17g', name, dense(value));
  else
    problem.(name) = dense(value);
    words{end + 1} = [name '=' name];
  end
end
end

function solution = in_matlab_form(solution)
solution.converged = logical(solution.converged);
solution.served = logical(solution.served);
masks = {'proven_best', 'clusters'};
for name = masks(isfield(solution, masks))
  solution.(name{1}) = logical(solution.(name{1}));
end
counts = {'antennas_per_ap', 'iterations', 'fronthaul_load', 'fronthaul_links', ...
          'receivers_antennas', 'receivers_streams', 'receivers_bundles'};
for name = counts(isfield(solution, counts))
  solution.(name{1}) = double(solution.(name{1}));
end
solution.active_aps = double(solution.active_aps) + 1;
solution.above_p_max = double(solution.above_p_max) + 1;
if numel(solution.precoder_shape) > 3  % the file lists the items with the last batch axis fastest
  shape = size(solution.converged);
  solution.status = permute(reshape(strsplit(solution.status, ' '), fliplr(shape)), numel(shape):-1:1);
end
end

function value = dense(value)
if issparse(value)
  value = full(value);
end
end

function value = as_char(value)
if isstring(value) && isscalar(value)  % MATLAB's "text"
  value = char(value);
end
end

function [status, output] = execute(words, is_live)
if ispc()
  redirection = ' 2>&1';
else
  % MATLAB starts the user's own shell, and tcsh has no 2>&1, so sh does the work.
  script = 'LD_LIBRARY_PATH=$1; export LD_LIBRARY_PATH; shift; exec "$@" 2>&1';
  words = [{'/bin/sh', '-c', script, 'sh', library_path()}, words];
  redirection = '';
end
line = [strjoin(cellfun(@quote, words, 'UniformOutput', false), ' ') redirection];
if is_live  % output that is captured would show only at the end
  status = system(line);
  output = 'cfmimo solve failed; its message is above.';
else
  [status, output] = system(line);
end
end

function folders = library_path()
% Without the folders that MATLAB adds: their libstdc++ may be older than Python's modules need.
folders = strsplit(getenv('LD_LIBRARY_PATH'), ':');
own = ['^' regexptranslate('escape', matlabroot()) '/(bin|sys|extern|runtime|cefclient|toolbox)(/|$)'];
folders = strjoin(folders(cellfun(@isempty, regexp(folders, own, 'once'))), ':');
end

function word = quote(word)
if ispc()
  word = ['"' word '"'];  % a Windows path cannot hold a double quote
else
  word = strrep(word, '''', '''\''''');
  word = ['''' strrep(word, '!', '''\!''') ''''];  % tcsh expands ! even between quotes
end
end

function remove(files)
for file = files(cellfun(@(name) exist(name, 'file') == 2, files))
  if exist('OCTAVE_VERSION', 'builtin')
    unlink(file{1});  % Octave's delete takes brackets and backslashes for patterns
  else
    delete(file{1});
  end
end
end

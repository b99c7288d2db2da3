function spanning_tree(input, output)
% A whole method in MATLAB's language. It joins the buses whose phasors differ least, and then
% applies Ohm's law to each line. `input` and `output` are folders. With GNU Octave:
%
%   gridid run method=command method.command="octave spanning_tree.m" method.track=phasor-blind
%
% With MATLAB, the command is "matlab -batch spanning_tree('{input}','{output}')".

if nargin == 0  % Octave runs the file, and has the folders on its command line
    words = argv();
    [input, output] = words{end - 1:end};
end

file = fopen(fullfile(input, 'meters.csv'));
meters = textscan(file, '%s %f', 'Delimiter', ',', 'HeaderLines', 1);
fclose(file);
[buses, source] = deal(meters{1}, find(meters{2}));

% Each matrix has a row per sample and a column per meter.
read = @(name) dlmread(fullfile(input, [name '.csv']), ',');
voltage = read('voltage_v') .* exp(1i * pi / 180 * read('angle_deg'));
current = conj(1e3 * (read('p_kw') + 1i * read('q_kvar')) ./ voltage);
current(isnan(current)) = 0;

% Prim's algorithm, from the source outwards.
count = numel(buses);
[order, parent, distance] = deal(source, zeros(1, count), inf(1, count));
while numel(order) < count
    apart = var(voltage - voltage(:, order(end)));
    nearer = apart < distance;
    nearer(order) = false;
    [parent(nearer), distance(nearer)] = deal(order(end), apart(nearer));
    distance(order) = inf;
    [~, order(end + 1)] = min(distance);
end

% From the far ends inwards, a line carries all that is drawn beyond it.
if ~exist(output, 'dir')
    mkdir(output);
end
file = fopen(fullfile(output, 'lines.csv'), 'w');
fprintf(file, 'from_bus,to_bus,r_ohm,x_ohm\n');
for bus = order(end:-1:2)
    flow = current(:, bus);
    ohm = flow' * (voltage(:, parent(bus)) - voltage(:, bus)) / (flow' * flow + 1e-12);
    fprintf(file, '%s,%s,%.17g,%.17g\n', buses{parent(bus)}, buses{bus}, real(ohm), imag(ohm));
    current(:, parent(bus)) = current(:, parent(bus)) + flow;
end
fclose(file);
end
